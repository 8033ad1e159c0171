import {
  actionNamed,
  actions,
  eventAlias,
  eventName,
  methodName,
  writeEvents,
  type Signature,
} from '../service/actions'
import { STORE } from '../service/binding'
import { boundMethod, type Method } from '../service/callbacks'
import { mapped, translate, type Mapping } from '../service/mapping'
import { memberFor, methodOf, Service, Wrapper, wrappingOf } from '../service/service'
import { andThen } from '../values/awaitable'
import { isList, type Class, type Fields } from '../values/records'
import { mistakes } from './mistakes'
import { marksOf, type PlacedMark } from './records'

/** A method that a service implements. */
export interface Implementation {
  readonly signature: Signature
  readonly call: Method
  readonly appliesScope: boolean
  /** Whether it is a store's own action, which notes what it reads and writes. */
  readonly isNoted?: boolean
}

/** All that a service declares, with wrappers seen through. */
export interface Declaration {
  /** The class's name, for messages. */
  readonly name: string
  /** The service, then each one inside it. */
  readonly layers: readonly object[]
  /** Class marks first, then method marks. */
  readonly marks: readonly PlacedMark[]
  readonly methods: ReadonlyMap<string, Implementation>
  readonly findOne: Method | undefined
  readonly readMany: Pick<Implementation, 'call' | 'appliesScope'> | undefined
  readonly model: Class | undefined
  /** Mappings around a model, innermost first. They apply at the ends of a call, so that the model sees its own shape. */
  readonly edges: readonly Mapping[]
  /** Each event that clients may hear, with its filter method if it has one. */
  readonly events: ReadonlyMap<string, Method | undefined>
  readonly isStore: boolean
}

const reserved =
  'all write hooks on once off emit publish inner findOne readMany setup teardown map app options events then live toJSON'.split(
    ' ',
  )

/** Reads a service's decorators and members, once. */
export function scan(service: object): Declaration {
  const wrapping = wrappingOf(service)
  const inner = wrapping && wrapped(scan(wrapping.inner), wrapping.mapping)
  const name = service.constructor === Object ? 'A plain object' : service.constructor.name
  const own = marksOf(service)
  const members = service as Fields
  const appliesScope = (member: string): boolean =>
    own.some(
      (mark) => mark.appliesScope && mark.member === member && (mark.prototype as Fields)[member] === members[member],
    )

  const methods = new Map(inner?.methods)
  for (const signature of Object.values(actions)) {
    const member = memberFor(service, signature)
    if (member) {
      methods.set(signature.name, {
        signature,
        call: methodOf(service, signature)!,
        appliesScope: appliesScope(member),
        isNoted: (service as { [STORE]?: Fields })[STORE]?.[member] === members[member],
      })
    }
  }
  for (const { action, member, where } of own) {
    if (!action || !member) {
      continue
    }
    if (actionNamed(member) || reserved.includes(member) || writeEvents.includes(eventName(member))) {
      throw mistakes.reservedName(where)
    }
    const path = `/${action.path ?? member}`.replace(/^\/+/, '/').replace(/\/$/, '')
    const signature: Signature = {
      name: member,
      alias: member,
      id: false,
      data: true,
      event: null,
      verb: action.method ?? 'POST',
      path,
    }
    methods.set(member, { signature, call: boundMethod(service, member, 2), appliesScope: appliesScope(member) })
  }
  if (methods.size === 0 && !(service instanceof Service) && typeof members.setup !== 'function') {
    throw mistakes.notAService(name)
  }

  const events = new Map(inner?.events)
  for (const event of [
    ...writeEvents,
    ...(isList(members.events) ? members.events.map(String) : []),
    ...events.keys(),
  ]) {
    const filter = [event, eventAlias(event)].find(
      (member) => typeof members[member] === 'function' && !methods.has(member),
    )
    events.set(event, filter ? boundMethod(service, filter, 2) : events.get(event))
  }

  const override = (member: 'findOne' | 'readMany'): Method | undefined => {
    const method = members[member]
    return typeof method === 'function' && method !== Service.prototype[member]
      ? (method as Method).bind(service)
      : undefined
  }
  const readMany = override('readMany')
  const overrides = (action: Signature): boolean =>
    service instanceof Wrapper && memberFor(service, action) !== undefined
  const marks = [...(inner?.marks ?? []), ...own.map((mark) => placeOnMethod(mark, service, methods))]
  const model = own.findLast((mark) => mark.model)?.model ?? wrapping?.model ?? inner?.model
  return {
    name: inner && ['Wrapper', 'TypedService'].includes(name) ? inner.name : name,
    layers: [service, ...(inner?.layers ?? [])],
    marks: [...marks.filter((mark) => mark.member === undefined), ...marks.filter((mark) => mark.member !== undefined)],
    methods,
    findOne: override('findOne') ?? (overrides(actions.index) ? undefined : inner?.findOne),
    readMany: readMany
      ? { call: readMany, appliesScope: appliesScope('readMany') }
      : overrides(actions.read)
        ? undefined
        : inner?.readMany,
    model,
    edges: inner?.edges ?? [],
    events,
    isStore: inner?.isStore ?? STORE in service,
  }
}

/** Names a mark's method as the plans do, and refuses one that no call would ever meet. */
function placeOnMethod(mark: PlacedMark, service: object, methods: Declaration['methods']): PlacedMark {
  if (mark.member === undefined) {
    return mark
  }
  const member = service instanceof Service ? mark.member : methodName(mark.member)
  if (!methods.has(member) && !mark.appliesScope) {
    throw mistakes.unreachableMethod(mark.where)
  }
  return { ...mark, member }
}

function wrapped(inner: Declaration, mapping: Mapping | undefined): Declaration {
  if (!mapping) {
    return inner
  }
  if (inner.model) {
    return { ...inner, edges: [...inner.edges, mapping] }
  }
  const encoded =
    (call: Method): Method =>
    (...args) =>
      andThen(call(...args), (result) => translate(result, mapping.encode))
  return {
    ...inner,
    methods: new Map(
      [...inner.methods].map(([name, method]) => [
        name,
        { ...method, call: mapped(method.call, method.signature, mapping) },
      ]),
    ),
    findOne: inner.findOne && encoded(inner.findOne),
    readMany: inner.readMany && { ...inner.readMany, call: encoded(inner.readMany.call) },
  }
}

/** Refuses a name that is neither an action, under either spelling, nor one of `others`. */
export function checkMethodName(name: string, others: Iterable<string>, where: string): void {
  const known = [...new Set([...Object.keys(actions), ...others])]
  if (!known.includes(methodName(name))) {
    throw mistakes.unknownMethod(where, name, known)
  }
}

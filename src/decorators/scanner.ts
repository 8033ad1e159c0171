import {
  actionNamed,
  actions,
  eventAlias,
  eventName,
  methodName,
  writeEvents,
  type Signature,
} from '../service/actions'
import { boundMethod, type Method } from '../service/callbacks'
import { mapped, translate, type Mapping } from '../service/mapping'
import { memberFor, methodOf, Service, Wrapper, wrappingOf } from '../service/service'
import { TypedService } from '../service/typed-service'
import { andThen } from '../values/awaitable'
import { isList, type Class, type Fields } from '../values/records'
import { mistakes } from './mistakes'
import { marksOf, type PlacedMark } from './records'

/** A method that a service implements. */
export interface Implementation {
  readonly signature: Signature
  readonly call: Method
  readonly appliesScope: boolean
  /** Whether it is a store's own action, which captures what it reads and writes. */
  readonly capturesChanges?: boolean
}

/** All that a service declares, together with what the services that it wraps declare. */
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
  readonly mappings: readonly Mapping[]
  /** Each event that clients may hear, with its filter method if it has one. */
  readonly events: ReadonlyMap<string, Method | undefined>
  readonly isStore: boolean
}

/** Names that a hooked service, the client or a rule map has a use for. */
const reservedNames = new Set([
  ...['all', 'write', 'hooks', 'on', 'once', 'off', 'emit', 'publish', 'inner', 'findOne', 'readMany'],
  ...['setup', 'teardown', 'map', 'app', 'options', 'events', 'then', 'live', 'toJSON'],
])

/** Reads a service's decorators and members, once. */
export function scan(service: object): Declaration {
  const wrapping = wrappingOf(service)
  const inner = wrapping && wrapped(scan(wrapping.inner), wrapping.mapping)
  const name = service.constructor === Object ? 'A plain object' : service.constructor.name
  const own = marksOf(service)
  const methods = new Map([...(inner?.methods ?? []), ...actionsOf(service, own), ...exposedMethodsOf(service, own)])
  if (methods.size === 0 && !(service instanceof Service) && typeof (service as Fields).setup !== 'function') {
    throw mistakes.notAService(name)
  }
  const marks = [...(inner?.marks ?? []), ...own.map((mark) => placeOnMethod(mark, service, methods))]
  return {
    name: inner && isPlainWrapper(service) ? inner.name : name,
    layers: [service, ...(inner?.layers ?? [])],
    marks: [...marks.filter((mark) => mark.member === undefined), ...marks.filter((mark) => mark.member !== undefined)],
    methods,
    findOne: overrideOf(service, 'findOne') ?? (replacesInner(service, actions.index) ? undefined : inner?.findOne),
    readMany: readManyOf(service, own, inner),
    model: own.findLast((mark) => mark.model)?.model ?? wrapping?.model ?? inner?.model,
    mappings: inner?.mappings ?? [],
    events: eventsOf(service, methods, inner),
    isStore: inner?.isStore ?? own.some((mark) => mark.isStoreAction),
  }
}

function isPlainWrapper({ constructor }: object): boolean {
  return constructor === Wrapper || constructor === TypedService
}

/** The marks on the very function that a service has under a name. An override does not inherit these. */
function marksOnFunction(service: object, member: string, marks: readonly PlacedMark[]): PlacedMark[] {
  const method = (service as Fields)[member]
  return marks.filter((mark) => mark.member === member && (mark.prototype as Fields)[member] === method)
}

function appliesScope(service: object, member: string, marks: readonly PlacedMark[]): boolean {
  return marksOnFunction(service, member, marks).some((mark) => mark.appliesScope)
}

function actionsOf(service: object, marks: readonly PlacedMark[]): Map<string, Implementation> {
  const found = new Map<string, Implementation>()
  for (const signature of Object.values(actions)) {
    const member = memberFor(service, signature)
    const call = member && methodOf(service, signature)
    if (member && call) {
      const capturesChanges = marksOnFunction(service, member, marks).some((mark) => mark.isStoreAction)
      found.set(signature.name, {
        signature,
        call,
        appliesScope: appliesScope(service, member, marks),
        capturesChanges,
      })
    }
  }
  return found
}

function exposedMethodsOf(service: object, marks: readonly PlacedMark[]): Map<string, Implementation> {
  const found = new Map<string, Implementation>()
  for (const { action, member, where } of marks) {
    if (!action || !member) {
      continue
    }
    if (actionNamed(member) || reservedNames.has(member) || writeEvents.includes(eventName(member))) {
      throw mistakes.reservedName(where)
    }
    const path = `/${action.path ?? member}`.replace(/^\/+/, '/').replace(/\/$/, '')
    const verb = action.method ?? 'POST'
    const signature: Signature = { name: member, alias: member, id: false, data: true, event: null, verb, path }
    found.set(member, {
      signature,
      call: boundMethod(service, member, 2),
      appliesScope: appliesScope(service, member, marks),
    })
  }
  return found
}

function eventsOf(
  service: object,
  methods: Declaration['methods'],
  inner: Declaration | undefined,
): Declaration['events'] {
  const members = service as Fields
  const declared = isList(members.events) ? members.events.map(String) : []
  const events = new Map(inner?.events)
  for (const event of [...writeEvents, ...declared, ...events.keys()]) {
    const filter = [event, eventAlias(event)].find((name) => typeof members[name] === 'function' && !methods.has(name))
    events.set(event, filter ? boundMethod(service, filter, 2) : events.get(event))
  }
  return events
}

function overrideOf(service: object, member: 'findOne' | 'readMany'): Method | undefined {
  const method = (service as Fields)[member]
  const isOverride = typeof method === 'function' && method !== Service.prototype[member]
  return isOverride ? (method as Method).bind(service) : undefined
}

/** Whether a wrapper has an action of its own, which the inner service's shortcut for that action would skip. */
function replacesInner(service: object, action: Signature): boolean {
  return service instanceof Wrapper && memberFor(service, action) !== undefined
}

function readManyOf(
  service: object,
  marks: readonly PlacedMark[],
  inner: Declaration | undefined,
): Declaration['readMany'] {
  const call = overrideOf(service, 'readMany')
  if (call) {
    return { call, appliesScope: appliesScope(service, 'readMany', marks) }
  }
  return replacesInner(service, actions.read) ? undefined : inner?.readMany
}

/** Translates a Feathers method name in a mark, and refuses a mark on a method that no call reaches. */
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

/** A declaration as it looks through `Service.map`. With a model, the mapping is left for the ends of the call. */
function wrapped(inner: Declaration, mapping: Mapping | undefined): Declaration {
  if (!mapping) {
    return inner
  }
  if (inner.model) {
    return { ...inner, mappings: [...inner.mappings, mapping] }
  }
  const encoded =
    (call: Method): Method =>
    (...args) =>
      andThen(call(...args), (result) => translate(result, mapping.encode))
  const methods = new Map<string, Implementation>()
  for (const [name, method] of inner.methods) {
    methods.set(name, { ...method, call: mapped(method.call, method.signature, mapping) })
  }
  return {
    ...inner,
    methods,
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

/* eslint-disable @typescript-eslint/no-unused-vars -- the parameters' names document what an override gets */
import type { App } from '../app/app'
import { MethodNotAllowed, NotFound } from '../errors/http'
import type { Awaitable } from '../values/awaitable'
import type { Class, Fields } from '../values/records'
import { actions, type Signature } from './actions'
import { boundMethod, type Method } from './callbacks'
import { mapped, type Mapping } from './mapping'
import { bindingsOf } from './binding'
import { mistakes } from './mistakes'
import type { Page, Params } from './params'
import { recordsOf } from './rows'

/**
 * The base of a service. Override the actions that it offers; the rest answer 405.
 *
 * @example
 * class Clock extends Service<{ now: Date }> {
 *   index() { return [{ now: new Date() }] }
 * }
 */
export class Service<Data = unknown, Id = string> {
  /** Gives `null` for `null` and `'null'`, and any other id as it is. */
  static toId<Value>(value: Value): Value | null {
    return value === 'null' ? null : value
  }

  /** The app that this service is mounted in. It is not known yet in the constructor. */
  get app(): App {
    const binding = bindingsOf(this)[0]
    if (!binding) {
      throw mistakes.notMounted(this.constructor.name)
    }
    return binding.app
  }

  /** Lists records. */
  index(params?: Params): Awaitable<Data[] | Page<Data> | Data> {
    return refuse('index')
  }

  /** Gives one record. */
  read(id: Id, params?: Params): Awaitable<Data | null | undefined> {
    return refuse('read')
  }

  /** Adds a record. */
  create(data: unknown, params?: Params): Awaitable<Data | Data[] | null | void> {
    return refuse('create')
  }

  /** Merges data into a record. */
  modify(id: Id | null, data: unknown, params?: Params): Awaitable<Data | Data[] | null | void> {
    return refuse('modify')
  }

  /** Replaces a record. */
  update(id: Id, data: unknown, params?: Params): Awaitable<Data | null | void> {
    return refuse('update')
  }

  /** Removes a record, and gives what it was. */
  remove(id: Id | null, params?: Params): Awaitable<Data | Data[] | null | void> {
    return refuse('remove')
  }

  /** The first record that `index` gives; 404 when there is none. */
  async findOne(params?: Params): Promise<Data> {
    return firstRow(await this.index(paramsForOne(params))) as Data
  }

  /** The records with these ids, in their order. Override it to read them in one go. */
  readMany(ids: readonly Id[], params?: Params): Awaitable<Data[]> {
    return Promise.all(ids.map(async (id) => this.read(id, params))) as Promise<Data[]>
  }

  /** Awaited at start, in mounting order. */
  setup?(app: App, path: string): unknown

  /** Awaited at close, in reverse mounting order. */
  teardown?(): unknown

  /** This service in another shape: `encode` turns each result, and `decode` the data of each write. */
  map<Outer>(
    encode: (record: Data) => Awaitable<Outer>,
    decode: (data: Outer) => Awaitable<Partial<Data>>,
  ): Service<Outer, Id> {
    return new Wrapper<Outer, Id>(this, { mapping: { encode, decode } as Mapping })
  }
}

function refuse(action: string): never {
  throw new MethodNotAllowed(`This service does not implement ${action}`)
}

/** The params that make an `index` give one row. */
export function paramsForOne(params: Params | undefined): Params {
  return { ...params, query: { ...params?.query, $limit: 1 }, paginate: false }
}

/** The first row of what `index` gave; 404 when there is none. */
export function firstRow(result: unknown): unknown {
  const [row] = recordsOf(result)
  if (row === undefined) {
    throw new NotFound('No record matches the query')
  }
  return row
}

/** What a wrapper adds to the service inside it. */
export interface Wrapping {
  readonly mapping?: Mapping
  readonly model?: Class
}

const wrappers = new WeakMap<object, Wrapping & { readonly inner: object }>()

/** What is inside a wrapper, or `undefined` for any other service. */
export function wrappingOf(service: object): (Wrapping & { readonly inner: object }) | undefined {
  return wrappers.get(service)
}

/** A service that hands each call to another. It lives here because `Service.map` makes one. */
export class Wrapper<Data, Id> extends Service<Data, Id> {
  constructor(inner: object, wrapping: Wrapping) {
    super()
    wrappers.set(this, { ...wrapping, inner })
  }

  static {
    for (const action of Object.values(actions)) {
      const value = function (this: object, ...args: unknown[]): unknown {
        const wrapping = wrappers.get(this)
        if (!wrapping) {
          throw new TypeError(`${action.name} was called apart from its service`)
        }
        const { inner, mapping } = wrapping
        const method = methodOf(inner, action) ?? refuse(action.name)
        return (mapping ? mapped(method, action, mapping) : method)(...args)
      }
      Object.defineProperty(this.prototype, action.name, { value, writable: true, configurable: true })
    }
  }
}

/** The name under which an object implements an action, if it does. */
export function memberFor(service: object, action: Signature): string | undefined {
  const members = service as Fields
  if (service instanceof Service) {
    const inherited = (service instanceof Wrapper ? Wrapper.prototype : Service.prototype) as unknown as Fields
    return members[action.name] === inherited[action.name] ? undefined : action.name
  }
  return [action.name, action.alias].find((name) => typeof members[name] === 'function')
}

/** An action as a plain function, whichever name and style the object gives it. */
export function methodOf(service: object, action: Signature): Method | undefined {
  if (service instanceof Service) {
    return (service[action.name as 'index'] as Method).bind(service)
  }
  const member = memberFor(service, action)
  if (!member) {
    return undefined
  }
  // Its arguments are the id and the data, where it takes them, and then params.
  const arity = (action.id ? 1 : 0) + (action.data ? 1 : 0) + 1
  return boundMethod(service, member, arity)
}

import type { HookContext, Hooks } from '../hooks/types'
import { actions, eventName, type ActionName, type Signature } from '../service/actions'
import type { Callback, Method } from '../service/callbacks'
import type { Page, Params } from '../service/params'
import { firstRow, paramsForOne, type Service } from '../service/service'
import type { Fields } from '../values/records'
import type { Publisher } from './channel'
import type { Mount } from './mount'
import { readMany } from './read-many'

type AnyMethod = (...args: never[]) => unknown
type FeathersName = 'find' | 'get' | 'patch'

/** A service whose types are not known. */
type Untyped = Service<Record<string, unknown>, string | number>

type Member<Inner, Name, Alias = never> = Name extends keyof Inner
  ? Inner[Name]
  : Alias extends keyof Inner
    ? Inner[Alias]
    : never
type Result<Fn> = Fn extends (...args: never[]) => infer Value ? Awaited<Value> : never
type Row<Value> = Value extends readonly (infer Item)[] ? Item : Value extends Page<infer Item> ? Item : Value
type Known<Data> = [Data] extends [never] ? Fields : unknown extends Data ? Fields : Data
type First<Fn, Otherwise> = Fn extends (first: infer Value, ...rest: never[]) => unknown
  ? unknown extends Value
    ? Otherwise
    : Value
  : Otherwise
type Second<Fn, Otherwise> = Fn extends (first: never, second: infer Value, ...rest: never[]) => unknown
  ? unknown extends Value
    ? Otherwise
    : Value
  : Otherwise

/** The type of a service's records. */
export type RecordOf<Inner> = Known<
  Inner extends { findOne(): Promise<infer Data> } ? (unknown extends Data ? Inferred<Inner> : Data) : Inferred<Inner>
>
type Given<Value> = unknown extends Value ? never : Exclude<Row<Value>, null | undefined | void>
type Inferred<Inner> =
  | Given<Result<Member<Inner, 'index', 'find'>>>
  | Given<Result<Member<Inner, 'read', 'get'>>>
  | Given<Result<Member<Inner, 'create'>>>
type IdOf<Inner> =
  | NonNullable<First<Member<Inner, 'read', 'get'>, string | number>>
  | (Inner extends Service<unknown, infer Id> ? Id : string)
type Signed<Args extends unknown[], Value> = {
  (...args: [...Args, params: Params, callback: Callback<Value>]): void
  (...args: [...Args, callback: Callback<Value>]): void
  (...args: [...Args, params?: Params]): Promise<Value>
}
/** One record, where the method's own type also allows for a list or for nothing. */
type One<Inner, Fn> =
  unknown extends Result<Fn> ? unknown : [Given<Result<Fn>>] extends [never] ? RecordOf<Inner> : Given<Result<Fn>>
type Rows<Inner, Value = Result<Member<Inner, 'index', 'find'>>> = [Extract<Value, unknown[] | Page<unknown>>] extends [
  never,
]
  ? Value
  : Extract<Value, unknown[] | Page<unknown>>
type Input<Inner> = Exclude<First<Member<Inner, 'create'>, Partial<RecordOf<Inner>>>, readonly unknown[]>

interface Actions<Inner> {
  /** Lists records. */
  index: ((params: Params & { paginate: false }) => Promise<RecordOf<Inner>[]>) & Signed<[], Rows<Inner>>
  /** Gives one record. */
  read: Signed<[id: IdOf<Inner>], One<Inner, Member<Inner, 'read', 'get'>>>
  /** Adds a record, or a list of them. */
  create: Signed<[data: readonly Input<Inner>[]], RecordOf<Inner>[]> &
    Signed<[data: Input<Inner>], One<Inner, Member<Inner, 'create'>>>
  /** Merges data into a record, or with `null` into all that match the query. */
  modify: Signed<[id: null, data: Partial<RecordOf<Inner>>], RecordOf<Inner>[]> &
    Signed<
      [id: IdOf<Inner>, data: Second<Member<Inner, 'modify', 'patch'>, Partial<RecordOf<Inner>>>],
      One<Inner, Member<Inner, 'modify', 'patch'>>
    >
  /** Replaces a record. */
  update: Signed<
    [id: IdOf<Inner>, data: Second<Member<Inner, 'update'>, Partial<RecordOf<Inner>>>],
    One<Inner, Member<Inner, 'update'>>
  >
  /** Removes a record, or with `null` all that match the query. */
  remove: Signed<[id: null], RecordOf<Inner>[]> & Signed<[id: IdOf<Inner>], One<Inner, Member<Inner, 'remove'>>>
}

type OwnNames<Inner> = {
  [Name in keyof Inner & string]: Name extends
    keyof Service | FeathersName | 'created' | 'modified' | 'patched' | 'updated' | 'removed' | 'ping'
    ? never
    : Inner[Name] extends AnyMethod
      ? Name
      : never
}[keyof Inner & string]

/** Types cannot see decorators, so every other public method is offered, unless `methods` in `use()` lists them. */
type Exposed<Inner, Listed> = {
  [Name in OwnNames<Inner> & Listed]: (
    ...args: [
      ...(undefined extends First<Inner[Name], undefined>
        ? [data?: First<Inner[Name], unknown>]
        : [data: First<Inner[Name], unknown>]),
      params?: Params,
    ]
  ) => Promise<Result<Inner[Name]>>
}

type WriteEvent = 'created' | 'modified' | 'patched' | 'updated' | 'removed'
type CustomEvent<Inner> = Untyped extends Inner
  ? [keyof Inner] extends [keyof Untyped]
    ? string
    : Declared<Inner>
  : Declared<Inner>
type Declared<Inner> = Inner extends { events: readonly (infer Name extends string)[] } ? Name : never

interface Listen<Inner, Self> {
  (event: WriteEvent, listener: (record: RecordOf<Inner>, context: HookContext<RecordOf<Inner>>) => unknown): Self
  <Data = unknown>(event: CustomEvent<Inner>, listener: (data: Data, context: HookContext) => unknown): Self
}

interface Controls<Inner> extends Actions<Inner> {
  /** `index`, by its Feathers name. */
  find: Actions<Inner>['index']
  /** `read`, by its Feathers name. */
  get: Actions<Inner>['read']
  /** `modify`, by its Feathers name. */
  patch: Actions<Inner>['modify']
  /** The service itself. Calls to it run no guards or hooks, and send no events. */
  readonly inner: Inner
  /** The first record that matches; 404 when none does. Hooks see an `index` with `$limit: 1`. */
  findOne(params?: Params): Promise<RecordOf<Inner>>
  /** The records with these ids, in their order. Hooks see one `read` for each. */
  readMany(ids: readonly IdOf<Inner>[], params?: Params): Promise<RecordOf<Inner>[]>
  /** Adds hooks, after those that are there. */
  hooks(
    hooks: Hooks<RecordOf<Inner>, ActionName | FeathersName | (Untyped extends Inner ? string : OwnNames<Inner>)>,
  ): this
  /** Listens for an event. */
  on: Listen<Inner, this>
  /** Listens for an event's next occurrence. */
  once: Listen<Inner, this>
  /** Removes a listener, or all listeners of an event. */
  off(event: string, listener?: AnyMethod): this
  /** Sends an event to listeners and, if the service declares it, to clients. */
  emit(event: WriteEvent | CustomEvent<Inner>, data?: unknown): this
  /** Picks the channels that hear the service's events. */
  publish(publisher: Publisher<RecordOf<Inner>>): this
  /** Picks the channels that hear one event. */
  publish(event: WriteEvent | CustomEvent<Inner>, publisher: Publisher<RecordOf<Inner>>): this
}

/** A mounted service as server code calls it: through its hooks, with its events. */
export type HookedService<Inner = Untyped, Listed = string> = Controls<Inner> & Exposed<Inner, Listed>

/** Makes the object that stands for a mount. */
export function hookedServiceOf(mount: Mount): HookedService {
  const chained =
    <Args extends unknown[]>(work: (...args: Args) => void) =>
    (...args: Args): object => {
      work(...args)
      return hooked
    }
  const hooked: Fields = {
    findOne: async (params?: Params) => {
      const { findOne } = mount.declaration
      const substitute = findOne && {
        call: async (given: unknown) => [await findOne(given)].filter(Boolean),
        appliesScope: false,
      }
      return firstRow(await mount.call('index', undefined, undefined, paramsForOne(params), substitute))
    },
    readMany: (ids: unknown, params?: Params) => readMany(mount, ids, params),
    hooks: chained((hooks: object) => mount.addHooks(hooks)),
    on: chained((event: string, listener: Method) => mount.listeners.add(eventName(event), listener, false)),
    once: chained((event: string, listener: Method) => mount.listeners.add(eventName(event), listener, true)),
    off: chained((event: string, listener?: Method) => mount.listeners.remove(eventName(event), listener)),
    emit: chained((event: string, data: unknown) => mount.emit(event, data)),
    publish: chained((...args: unknown[]) => mount.host.events.setPublisher(mount, args)),
  }
  for (const signature of Object.values(actions))
    hooked[signature.name] = hooked[signature.alias] = callerOf(mount, signature)
  return Object.defineProperty(hooked, 'inner', { get: () => mount.declaration.layers[0] }) as unknown as HookedService
}

/** Adds an exposed method, once the service has been scanned. */
export function exposeMethod(mount: Mount, signature: Signature): void {
  Object.assign(mount.hooked, { [signature.name]: callerOf(mount, signature) })
}

function callerOf(mount: Mount, { name, id, data }: Signature): Method {
  const dataAt = id ? 1 : 0
  const paramsAt = dataAt + (data ? 1 : 0)
  return (...args) => {
    const callback = typeof args[args.length - 1] === 'function' ? (args.pop() as Callback) : undefined
    const result = mount.call(
      name,
      id ? args[0] : undefined,
      data ? args[dataAt] : undefined,
      args[paramsAt] as Params | undefined,
    )
    if (!callback) return result
    result
      .then((value) => callback(null, value), callback)
      .catch((err: unknown) => mount.app.log.error({ err }, 'A callback failed'))
  }
}

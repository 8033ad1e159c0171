import type { StoredChange } from '../changes/tracker'
import type { HookContext, Hooks } from '../hooks/types'
import type { Exactly, Include, Including, RelatedKeys } from '../query/related-types'
import type { Patch } from '../model/operators'
import { actionNamed, actions, eventName, type ActionName, type Signature } from '../service/actions'
import type { Callback, Method } from '../service/callbacks'
import type {
  AnyMethod,
  CustomEvent,
  FeathersName,
  First,
  IdOf,
  Input,
  Member,
  One,
  OwnNames,
  RecordOf,
  Result,
  Rows,
  Second,
  Untyped,
  WriteEvent,
} from '../service/inference'
import type { Params } from '../service/params'
import { firstRow, paramsForOne } from '../service/service'
import type { Fields } from '../values/records'
import { capturedMethod } from './captured-method'
import type { Publisher } from './channel'
import type { ServiceDefinition } from './definition'
import type { Mount } from './mount'
import { ownMembersOf } from './own-members'
import { readMany } from './read-many'

/** Where records have relations, a query with `$include` must go through the signatures that check it. */
type ParamsOf<Inner> = Params & {
  query?: { $include?: [RelatedKeys<RecordOf<Inner>>] extends [never] ? unknown : Include<RecordOf<Inner>> }
}
/**
 * What the actions give. Signatures name a key of this, so that only a call works out a method's result. That lets
 * a method with no return type call its own service, or one that calls it back, through the registered app.
 */
interface Results<Inner> {
  record: RecordOf<Inner>
  records: RecordOf<Inner>[]
  index: Rows<Inner>
  read: One<Inner, Member<Inner, 'read', 'get'>>
  create: One<Inner, Member<Inner, 'create'>>
  modify: One<Inner, Member<Inner, 'modify', 'patch'>>
  update: One<Inner, Member<Inner, 'update'>>
  remove: One<Inner, Member<Inner, 'remove'>>
}
type Outcome = keyof Results<unknown>
/** The ways to call an action: with a callback, with or without params before it, or for a promise. */
type Signed<Inner, Args extends unknown[], Gives extends Outcome> = {
  (...args: [...Args, params: ParamsOf<Inner>, callback: Callback<Results<Inner>[Gives]>]): void
  (...args: [...Args, callback: Callback<Results<Inner>[Gives]>]): void
  (...args: [...Args, params?: ParamsOf<Inner>]): Promise<Results<Inner>[Gives]>
}
/** The same changes, where `null` may clear each optional field of the record. */
type WithClearing<Changes, Row> =
  Changes | { [Key in keyof Changes]: Changes[Key] | (undefined extends Row[Key & keyof Row] ? null : never) }
/** What a store's `modify` takes. */
type StoreChanges<Row> = Partial<Row> | WithClearing<Patch<Row>, Row>
/** A `modify` of the user's own that takes less than a store's does keeps its own type. */
type ChangesFor<Taken, Row> = Taken | (Patch<Row> extends Taken ? StoreChanges<Row> : never)
interface Actions<Inner> {
  /** Lists records. */
  index: ((params: ParamsOf<Inner> & { paginate: false }) => Promise<RecordOf<Inner>[]>) & Signed<Inner, [], 'index'>
  /** Gives one record. */
  read: Signed<Inner, [id: IdOf<Inner>], 'read'>
  /** Adds a record, or a list of them. */
  create: Signed<Inner, [data: readonly Input<Inner>[]], 'records'> & Signed<Inner, [data: Input<Inner>], 'create'>
  /** Merges data into a record, or with `null` into all that match the query. */
  modify: Signed<Inner, [id: null, data: StoreChanges<RecordOf<Inner>>], 'records'> &
    Signed<
      Inner,
      [
        id: IdOf<Inner>,
        data: ChangesFor<Second<Member<Inner, 'modify', 'patch'>, StoreChanges<RecordOf<Inner>>>, RecordOf<Inner>>,
      ],
      'modify'
    >
  /** Replaces a record. */
  update: Signed<Inner, [id: IdOf<Inner>, data: Second<Member<Inner, 'update'>, Partial<RecordOf<Inner>>>], 'update'>
  /** Removes a record, or with `null` all that match the query. */
  remove: Signed<Inner, [id: null], 'records'> & Signed<Inner, [id: IdOf<Inner>], 'remove'>
}

type Includes<Inner, Args extends unknown[], Gives extends Outcome, More = unknown> = <
  const Asked extends Include<RecordOf<Inner>>,
>(
  ...args: [...Args, params: Params & More & { query: { $include: Asked & Exactly<Asked, Include<RecordOf<Inner>>> } }]
) => Promise<Including<Results<Inner>[Gives], Asked>>

/** The actions again, with results that are narrowed by `$include`. */
interface ActionsWithIncludes<Inner, Row = RecordOf<Inner>> {
  /** Lists records, with their relations. */
  index: Includes<Inner, [], 'records', { paginate: false }> & Includes<Inner, [], 'index'>
  /** Gives one record, with its relations. */
  read: Includes<Inner, [id: IdOf<Inner>], 'record'>
  /** Adds a record or a list of them, and gives it with its relations. */
  create: Includes<Inner, [data: readonly Input<Inner>[]], 'records'> & Includes<Inner, [data: Input<Inner>], 'record'>
  /** Merges data into a record or all that match, and gives it with its relations. */
  modify: Includes<Inner, [id: null, data: WithClearing<Partial<Row>, Row>], 'records'> &
    Includes<Inner, [id: IdOf<Inner>, data: WithClearing<Partial<Row>, Row>], 'record'>
  /** Replaces a record, and gives it with its relations. */
  update: Includes<Inner, [id: IdOf<Inner>, data: Partial<Row>], 'record'>
  /** Removes a record or all that match, and gives it with the relations that are left. */
  remove: Includes<Inner, [id: null], 'records'> & Includes<Inner, [id: IdOf<Inner>], 'record'>
  /** The first record that matches, with its relations. */
  findOne: Includes<Inner, [], 'record'>
  /** `index`, by its Feathers name. */
  find: ActionsWithIncludes<Inner>['index']
  /** `read`, by its Feathers name. */
  get: ActionsWithIncludes<Inner>['read']
  /** `modify`, by its Feathers name. */
  patch: ActionsWithIncludes<Inner>['modify']
}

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

interface Listen<Inner, Self, Rest extends unknown[] = []> {
  (
    event: WriteEvent,
    listener: (record: RecordOf<Inner>, context: HookContext<RecordOf<Inner>>) => unknown,
    ...rest: Rest
  ): Self
  <Data = unknown>(
    event: CustomEvent<Inner>,
    listener: (data: Data, context: HookContext) => unknown,
    ...rest: Rest
  ): Self
}

/** The same type, in a form that also fits a hook which was written for any record. */
type Indexed<Data, Plain = Pick<Data, keyof Data>> = Plain extends Data ? Plain : Data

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
  findOne(params?: ParamsOf<Inner>): Promise<RecordOf<Inner>>
  /** The records with these ids, in their order. Hooks see one `read` for each. */
  readMany(ids: readonly IdOf<Inner>[], params?: Params): Promise<RecordOf<Inner>[]>
  /** Adds hooks, after those that are there. */
  hooks(
    hooks: Hooks<
      Indexed<RecordOf<Inner>>,
      ActionName | FeathersName | (Untyped extends Inner ? string : OwnNames<Inner>)
    >,
  ): this
  /** Listens for an event: of this instance's writes, or with `everywhere` of all instances'. */
  on: Listen<Inner, this, [options?: { everywhere?: boolean }]>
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

/** The service's own properties, which server code reaches as it would on `inner`. Its methods are in `Exposed`. */
type OwnMembers<Inner> = {
  [
    Key in keyof Inner as Key extends keyof Controls<Untyped> | keyof Untyped
      ? never
      : Inner[Key] extends ((...args: never[]) => unknown) | undefined
        ? never
        : Key
  ]: Inner[Key]
}

interface DurableControls<Inner> {
  /**
   * Adds a durable listener, which needs `sqlEvents`. It gets every change to the service's table at least once, whoever
   * made it, on one instance at a time. `name` keeps its place across restarts. If it throws, it gets the change again.
   *
   * @example
   * app.service('orders').onChange('receipts', async ({ op, after }) => {
   *   if (op === 'create') await sendReceipt(after)
   * })
   */
  onChange(name: string, listener: (change: StoredChange<RecordOf<Inner>, IdOf<Inner>>) => unknown): this
}

/** A mounted service as server code calls it: through its hooks, with its events. */
export type HookedService<Inner = Untyped, Listed = string> = ([RelatedKeys<RecordOf<Inner>>] extends [never]
  ? unknown
  : ActionsWithIncludes<Inner>) &
  Controls<Inner> &
  ('onChange' extends keyof Inner ? unknown : DurableControls<Inner>) &
  Exposed<Inner, Listed> &
  OwnMembers<Inner> & {
    /** Carries the `methods` of `use()` for the client's types, and has no value. */
    readonly '~methods'?: Listed
  }

/** Makes the object that stands for a mount. */
export function hookedServiceOf(mount: Mount): HookedService {
  const { listeners, remoteListeners } = mount.events
  const chained =
    <Args extends unknown[]>(work: (...args: Args) => void) =>
    (...args: Args): object => {
      work(...args)
      return hooked
    }
  const hooked: Fields = {
    findOne: (params?: Params) => findOne(mount, params),
    readMany: (ids: unknown, params?: Params) => readMany(mount, ids, params),
    hooks: chained((hooks: object) => mount.calls.addHooks(hooks)),
    on: chained((event: string, listener: Method, options?: { everywhere?: boolean }) => {
      listeners.add(eventName(event), listener, false)
      if (options?.everywhere) {
        remoteListeners.add(eventName(event), listener, false)
      }
    }),
    once: chained((event: string, listener: Method) => listeners.add(eventName(event), listener, true)),
    off: chained((event: string, listener?: Method) => {
      listeners.remove(eventName(event), listener)
      remoteListeners.remove(eventName(event), listener)
    }),
    emit: chained((event: string, data: unknown) => mount.events.emit(event, data)),
    publish: chained((...args: unknown[]) => mount.host.events.setPublisher(mount, args)),
  }
  for (const signature of Object.values(actions)) {
    const caller = callerOf(mount, signature)
    hooked[signature.name] = caller
    hooked[signature.alias] = caller
  }
  Object.defineProperty(hooked, 'inner', { get: () => mount.definition.declaration.layers[0] })
  // A service that is not built yet has no members, and looking one up must not build it, since two services may inject each other.
  const ownMembers = ownMembersOf(() => (mount.isBuilt ? mount.definition.declaration.layers : []), {
    onChange: chained((name: string, listener: Method) =>
      mount.host.changes.durableListeners.add(mount.path, name, listener),
    ),
  })
  return Object.setPrototypeOf(hooked, ownMembers) as HookedService
}

/** Adds the exposed methods to a hooked service, once its service has been scanned. */
export function exposeMethods(mount: Mount, { declaration }: ServiceDefinition): void {
  for (const { signature } of declaration.methods.values()) {
    if (!actionNamed(signature.name)) {
      const property = { value: callerOf(mount, signature), enumerable: true, writable: true, configurable: true }
      Object.defineProperty(mount.hooked, signature.name, property)
    }
  }
}

async function findOne({ definition, calls }: Mount, params: Params | undefined): Promise<unknown> {
  const override = definition.declaration.findOne
  const asList: Method = async (given) => [await override?.(given)].filter(Boolean)
  const substitute = override && {
    call: capturedMethod(definition, { call: asList, signature: actions.index }),
    appliesScope: false,
  }
  return firstRow(await calls.call('index', undefined, undefined, paramsForOne(params), substitute))
}

function callerOf({ calls, host }: Mount, signature: Signature): Method {
  const dataAt = signature.id ? 1 : 0
  const paramsAt = dataAt + (signature.data ? 1 : 0)
  return (...args) => {
    const callback = typeof args[args.length - 1] === 'function' ? (args.pop() as Callback) : undefined
    const id = signature.id ? args[0] : undefined
    const data = signature.data ? args[dataAt] : undefined
    const result = calls.call(signature.name, id, data, args[paramsAt] as Params | undefined)
    if (!callback) {
      return result
    }
    result
      .then((value) => callback(null, value), callback)
      .catch((err: unknown) => host.log.error({ err }, 'A callback failed'))
    return undefined
  }
}

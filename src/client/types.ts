import type { HttpError } from '../errors/http'
import type { Patch } from '../model/operators'
import type { HiddenKeys } from '../model/types'
import type { Query } from '../query/types'
import type {
  AnyMethod,
  CustomEvent,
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
import type { Exactly, Include, Including, RelatedKeys } from '../query/related-types'
import type { Register } from '../values/register'

type MethodKeys<Value> = {
  [Key in keyof Value]-?: NonNullable<Value[Key]> extends AnyMethod ? Key : never
}[keyof Value]

/** A value as it reaches a client: dates and bigints are text, and hidden fields and methods are gone. */
export type Received<Value> = unknown extends Value
  ? unknown
  : Value extends Date | bigint
    ? string
    : Value extends { toJSON(): infer Json }
      ? Received<Json>
      : Value extends readonly (infer Item)[]
        ? Received<Item>[]
        : Value extends string | number | boolean | null | undefined | void
          ? Value
          : {
              [
                Key in keyof Value as Exclude<Key, HiddenKeys<Value> | MethodKeys<Value> | RelatedKeys<Value>>
              ]: Received<Value[Key]>
            }

/** A value as a client may send it: a date or a bigint may be text, and `null` clears an optional field. */
type Sent<Value> = unknown extends Value
  ? unknown
  : Value extends Date | bigint
    ? Value | string
    : Value extends string | number | boolean | null | undefined
      ? Value
      : Value extends readonly (infer Item)[]
        ? readonly Sent<Item>[]
        : {
            [Key in keyof Value as Exclude<Key, MethodKeys<Value>>]: Key extends RelatedKeys<Value>
              ? unknown
              : Sent<Value[Key]>
          }

type Changes<Data, Whole> = {
  [Key in keyof Sent<Data>]: Sent<Data>[Key] | (Key extends keyof Whole ? Clearing<Whole[Key]> : never)
}
type Clearing<Value> = undefined extends Value ? null : never
type Visible<Data> = { [Key in keyof Data as Exclude<Key, HiddenKeys<Data> | MethodKeys<Data>>]: Data[Key] }

/** What any call takes last. */
export interface CallOptions<Data = Record<string, unknown>> {
  /** The filter, order and window. */
  query?: Query<Data>
  /** Stops the wait. A write that was already sent may still happen. */
  signal?: AbortSignal
  /** The deadline in milliseconds, in place of the client's. */
  timeout?: number
  /** A write's key, in place of a random one. With it, the write happens once even across a reload of the page. */
  idempotencyKey?: string
}

/** `loading` until the first rows; `offline` while the link is down, with the last rows; `failed` with an `error`. */
export type LiveStatus = 'loading' | 'live' | 'offline' | 'failed'

/** A list that keeps itself current. Its functions need no `this`. */
export interface LiveList<Row> {
  /** Calls the listener now, and whenever the rows or the status change. Gives the function that stops that. */
  readonly subscribe: (listener: (rows: readonly Row[]) => void) => () => void
  /** The rows. The array is the same one until they change, and so is each row that did not. */
  readonly getSnapshot: () => readonly Row[]
  /** How far the rows can be trusted. */
  readonly getStatus: () => LiveStatus
  /** Why it failed. */
  readonly error: HttpError | undefined
  /** How many rows match on all pages, where the service paginates. */
  readonly total: number | undefined
  /** Ends the subscription. */
  readonly close: () => void
}

type Options<Inner> = CallOptions<Visible<RecordOf<Inner>>>
type Row<Inner> = Received<RecordOf<Inner>>
type Written<Inner, Name, Alias = never> = Promise<Received<One<Inner, Member<Inner, Name, Alias>>>>
type DataOf<Inner, Method, Otherwise> = Changes<Second<Method, Otherwise>, RecordOf<Inner>> &
  Confirmation<RecordOf<Inner>>
/** What the `confirmPassword` option of log-in asks for beside a user's new email or password. */
type Confirmation<Data> = 'password' extends keyof Data ? { currentPassword?: string } : unknown

interface Actions<Inner> {
  /** Lists records. */
  index(options?: Options<Inner>): Promise<Received<Rows<Inner>>>
  /** Lists records, and keeps the list current. */
  live(options?: Pick<Options<Inner>, 'query'>): LiveList<Row<Inner>>
  /** Gives one record. */
  read(id: IdOf<Inner>, options?: Options<Inner>): Written<Inner, 'read', 'get'>
  /** Adds a list of records. */
  create(data: readonly Sent<Input<Inner>>[], options?: Options<Inner>): Promise<Row<Inner>[]>
  /** Adds a record. */
  create(data: Sent<Input<Inner>>, options?: Options<Inner>): Written<Inner, 'create'>
  /** Merges data into all records that match the query. */
  modify(
    id: null,
    data: Changes<Patch<RecordOf<Inner>>, RecordOf<Inner>>,
    options?: Options<Inner>,
  ): Promise<Row<Inner>[]>
  /** Merges data into a record. */
  modify(
    id: IdOf<Inner>,
    data: DataOf<Inner, Member<Inner, 'modify', 'patch'>, Patch<RecordOf<Inner>>>,
    options?: Options<Inner>,
  ): Written<Inner, 'modify', 'patch'>
  /** Replaces a record. */
  update(
    id: IdOf<Inner>,
    data: DataOf<Inner, Member<Inner, 'update'>, Partial<RecordOf<Inner>>>,
    options?: Options<Inner>,
  ): Written<Inner, 'update'>
  /** Removes all records that match the query. */
  remove(id: null, options?: Options<Inner>): Promise<Row<Inner>[]>
  /** Removes a record. */
  remove(id: IdOf<Inner>, options?: Options<Inner>): Written<Inner, 'remove'>
}

type IncludeOptions<Inner, Asked> = Options<Inner> & {
  query: { $include: Asked & Exactly<Asked, Include<RecordOf<Inner>>> }
}
type Includes<Inner, Args extends unknown[], Value> = <const Asked extends Include<RecordOf<Inner>>>(
  ...args: [...Args, options: IncludeOptions<Inner, Asked>]
) => Promise<Received<Including<Value, Asked>>>

/** The actions again, with results that are narrowed by `$include`. */
interface ActionsWithIncludes<Inner, Data = RecordOf<Inner>> {
  /** Lists records, with their relations. */
  index: Includes<Inner, [], Rows<Inner>>
  /** Lists records with their relations, and keeps both current. */
  live<const Asked extends Include<Data>>(
    options: Pick<IncludeOptions<Inner, Asked>, 'query'>,
  ): LiveList<Received<Including<Data, Asked>>>
  /** Gives one record, with its relations. */
  read: Includes<Inner, [id: IdOf<Inner>], Data>
  /** Adds a record or a list of them, and gives it with its relations. */
  create: Includes<Inner, [data: readonly Sent<Input<Inner>>[]], Data[]> &
    Includes<Inner, [data: Sent<Input<Inner>>], Data>
  /** Merges data into a record or all that match, and gives it with its relations. */
  modify: Includes<Inner, [id: null, data: Changes<Partial<Data>, Data>], Data[]> &
    Includes<
      Inner,
      [id: IdOf<Inner>, data: DataOf<Inner, Member<Inner, 'modify', 'patch'>, Patch<RecordOf<Inner>>>],
      Data
    >
  /** Replaces a record, and gives it with its relations. */
  update: Includes<
    Inner,
    [id: IdOf<Inner>, data: DataOf<Inner, Member<Inner, 'update'>, Partial<RecordOf<Inner>>>],
    Data
  >
  /** Removes a record or all that match, and gives it with the relations that are left. */
  remove: Includes<Inner, [id: null], Data[]> & Includes<Inner, [id: IdOf<Inner>], Data>
}

interface Events<Inner> {
  /** Listens for a write's event. */
  on(event: WriteEvent, listener: (record: Row<Inner>) => unknown): this
  /** Listens for an event that the service declares. */
  on<Data = unknown>(event: CustomEvent<Inner>, listener: (data: Data) => unknown): this
  /** Removes a listener, or all listeners of an event. */
  off(event: WriteEvent | CustomEvent<Inner>, listener?: AnyMethod): this
}

type Exposed<Inner, Listed> = {
  [Name in OwnNames<Inner> & Listed]: (
    ...args: [
      ...(undefined extends First<Inner[Name], undefined>
        ? [data?: Sent<First<Inner[Name], unknown>>]
        : [data: Sent<First<Inner[Name], unknown>>]),
      options?: CallOptions & {
        /** The values of the parameters in the method's path, such as `{ id: 7 }` for `'/:id/stats'`. */
        route?: Record<string, string | number>
      },
    ]
  ) => Promise<Received<Result<Inner[Name]>>>
}

type Spellings = { index: 'find'; live: 'index' | 'find'; read: 'get'; modify: 'patch' }
type Offered<Listed, Name> = Name extends Listed
  ? Name
  : [Name extends keyof Spellings ? Spellings[Name] & Listed : never] extends [never]
    ? never
    : Name

/** A service as a client calls it. */
export type RemoteService<Inner, Listed = string> = ([RelatedKeys<RecordOf<Inner>>] extends [never]
  ? unknown
  : Pick<ActionsWithIncludes<Inner>, Offered<Listed, keyof ActionsWithIncludes<Inner>>>) &
  Pick<Actions<Inner>, Offered<Listed, keyof Actions<Inner>>> &
  Events<Inner> &
  Exposed<Inner, Listed>

type Filled<Path> = Path extends `${infer Before}:${infer Rest}`
  ? `${Before}${string}${Rest extends `${string}/${infer After}` ? `/${Filled<After>}` : ''}`
  : Path & string
type Mounted<Server> = Server extends { readonly '~services': infer Services } ? Services : unknown
type Matching<Services, Path> = Path extends keyof Services
  ? Services[Path]
  : { [Key in keyof Services]: Path extends Filled<Key> ? Services[Key] : never }[keyof Services]

/** The paths of an app's services, with their parameters filled in. Where the app is not known, any text. */
export type PathOf<Server> = unknown extends Mounted<Server> ? string : Filled<keyof Mounted<Server>>

/** The service at a path. */
export type ServiceAt<Server, Path> =
  unknown extends Mounted<Server>
    ? RemoteService<Untyped>
    : Matching<Mounted<Server>, Path> extends { inner: infer Inner; '~methods'?: infer Listed }
      ? RemoteService<Inner, Listed>
      : never

/** The record of the service at a path, as a client gets it. */
export type RowAt<Server, Path> =
  Matching<Mounted<Server>, Path> extends { inner: infer Inner }
    ? unknown extends Mounted<Server>
      ? Record<string, unknown>
      : Row<Inner>
    : Record<string, unknown>

type InnerAt<Server, Path> =
  unknown extends Mounted<Server>
    ? Untyped
    : Matching<Mounted<Server>, Path> extends { inner: infer Inner }
      ? Inner
      : never

/** What `$include` may be for the service at a path. Where the record has no relations, the key is the user's own. */
export type IncludeAt<Server, Path, Data = RecordOf<InnerAt<Server, Path>>> = [RelatedKeys<Data>] extends [never]
  ? unknown
  : Include<Data>

/** What `live` takes for the service at a path. `Asked` is inferred from the query's `$include`. */
export type LiveOptionsAt<Server, Path, Asked> = Pick<Options<InnerAt<Server, Path>>, 'query'> & {
  query?: { $include?: Asked & Exactly<Asked, IncludeAt<Server, Path>> }
}

/** A row of a live list of the service at a path, with the relations that were asked for. */
export type LiveRowAt<Server, Path, Asked> = [Asked] extends [never]
  ? Row<InnerAt<Server, Path>>
  : Received<Including<RecordOf<InnerAt<Server, Path>>, Asked>>

/** The registered user, as a client gets it. */
type RegisteredRow = Register extends { user: infer Own } ? Received<Own> : Record<string, unknown>

/** The record of an app's `users` service, or else the registered user. */
export type UserOf<Server> = Mounted<Server> extends { users: { inner: infer Inner } } ? Row<Inner> : RegisteredRow

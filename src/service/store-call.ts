import type { ModelPlan } from '../model/types'
import type { KeyWindow } from '../query/types'
import type { Awaitable } from '../values/awaitable'
import type { Fields } from '../values/records'

/** How many rows a read may give, and how large they may be together. */
export interface ResultSize {
  readonly rows: number
  readonly bytes: number
}

/** Which of the two a read would pass. */
export type Excess = keyof ResultSize

/** Reads all of a result, or stops early and says why it does not fit. */
export type BoundedRead = (size: ResultSize) => Awaitable<Fields[] | Excess>

/** Bounds what stores read for one client's call. */
export interface ResultBound {
  /** Gives the whole result, or throws the 400 that names the limit. It may run `read` twice. */
  read(read: BoundedRead): Awaitable<Fields[]>
  /** Waits for another call's read, but gives `true` as soon as this call has the turn that the read may be waiting for. */
  blocks(otherRead: Promise<unknown>): Promise<boolean>
}

/** The key of the bound in a call's params. As a symbol, it follows params that are passed on, but stays out of JSON. */
export const resultBound: unique symbol = Symbol('alula.resultBound')

/** The key of a lock that Alula's own code asks for. Unlike `params.lock`, it is dropped with no warning where none can be held. */
export const rowLock: unique symbol = Symbol('alula.rowLock')

/** The versions that a write by id demands of its record. `'any'` stands for all, so it asks whether the record exists. */
export interface Precondition {
  readonly oneOf: readonly number[] | 'any' | undefined
  readonly noneOf: readonly number[] | 'any' | undefined
}

/** The key of the precondition in the params that a store's method gets. */
export const precondition: unique symbol = Symbol('alula.precondition')

/** What a store needs to know of the path by which a client's `modify` or `update` came. */
export interface ClientWrite {
  /** The model at that path, which a record must fit if the call creates one. */
  readonly model: ModelPlan | undefined
  /** The fields that an `update` keeps unless the data has them: those that are declared, and any among `stored`. */
  keptFields(stored?: Iterable<string>): readonly string[]
  /** Runs the guards of `create` before an upsert. Throws, or gives a scope that the new record must be inside too. */
  guardUpsert(): Awaitable<Fields | undefined>
  /** Once `guardUpsert` has passed: the caller as the new record's owner, where no scope says so. */
  ownerFill(): Fields | undefined
}

/** The key of the check on the record that a write by id may make. */
export const upsertCheck: unique symbol = Symbol('alula.upsertCheck')

/** Holds the keys of an upsert's new record to their relations. */
export interface UpsertCheck {
  /** The opened store that it is meant for. An override may pass the params on to another. */
  readonly store: object
  /** Throws, or calls `insert` while the record's parents are locked. `createScope` is what the rules of `create` gave. */
  around(record: Fields, createScope: Fields | undefined, insert: () => Awaitable<Fields[]>): Promise<Fields[]>
}

/** The key, in a call's params, that marks a read made for a relation. */
export const relatedRead: unique symbol = Symbol('alula.relatedRead')

/** How a relation wants rows read. */
export interface RelatedRead {
  /** The store that it is meant for. A hook may pass the params on to another. */
  readonly store: object
  /** Where `$limit` and `$skip` count for each of these keys. With none, they are ignored, since all rows are needed. */
  readonly window: Pick<KeyWindow, 'field' | 'keys'> | undefined
  /** Whether the rows decide what a client's write reaches. */
  readonly isForWrite: boolean
}

/** The key of the store that a cascade writes many records of, whatever its `multi` option says. */
export const relatedWrite: unique symbol = Symbol('alula.relatedWrite')

/** The records of other services that name a store's own. */
export interface Dependents {
  /** Deals with the children of these ids, and then calls `removeParents`. It throws where children would be left. */
  remove(ids: readonly unknown[], removeParents: () => Awaitable<Fields[]>): Promise<Fields[]>
}

/** The key that marks a live list's `index` whose result nothing can touch, so that it can be other clients' too. */
export const sharedRows: unique symbol = Symbol('alula.sharedRows')

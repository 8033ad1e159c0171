import { BadRequest } from '../errors/http'
import type { ModelPlan } from '../model/types'
import type { Condition, FieldFormat, FieldKind, ParsedQuery, QuerySchema } from '../query/types'
import type { Awaitable } from '../values/awaitable'
import type { Fields } from '../values/records'

/** @internal Where a storage reports progress and warnings. */
export type StoreLog = Record<'info' | 'warn', (facts: object, message: string) => void>

/** What a store's records are like. */
export interface Layout {
  /** The name of the key. */
  readonly idField: string
  /** The declared fields and any timestamps. With no model, records may have others. */
  readonly fields: ReadonlyMap<
    string,
    {
      readonly kind: FieldKind
      readonly unique: boolean
      readonly index: boolean
      /** For the kind `'string'`: a day as `YYYY-MM-DD`, or an exact decimal, which compares and sorts as a number. */
      readonly format?: FieldFormat
      /** For the kind `'date'`: version 0.1 stored this field as ISO text, so a database may still hold it as text. */
      readonly wasText?: boolean
    }
  >
  /**
   * Each `@Index` and `@Unique` over several fields. One over a single field shows in `fields`. A record that lacks
   * one of the fields clashes with no other. A store always gives this list.
   */
  readonly indexes?: readonly { readonly fields: readonly string[]; readonly unique: boolean }[]
  /** @internal */
  readonly schema: QuerySchema
  /** @internal */
  readonly model: ModelPlan | undefined
  /** @internal The logger of the app that the store is mounted in. Silent while it is not mounted. */
  readonly log: StoreLog
  /** @internal The field that counts each record's writes. The model may lack it, where another store's has it. */
  readonly versionField?: string | undefined
  /** Whether ids are counted up by the storage. Otherwise each new record comes with one. */
  readonly countsIds: boolean
}

/**
 * The few things that differ between databases. A write to one record must be atomic, and a write to many should be,
 * where the database has transactions. No record is shared with the caller.
 */
export interface Storage {
  /** Set it to be given a `HasCondition` wherever a `Condition` can stand. Without it, `$has` is a 400. */
  readonly supportsHas?: boolean
  /** Makes whatever the records need, such as a table. */
  prepare?(): Awaitable<void>
  /** The matching records. The sort always ends with the id. */
  select(query: ParsedQuery): Awaitable<Fields[]>
  /** @internal A storage may stop reading, and throw `ResultTooLarge`, once the rows together are larger than `maxBytes`. */
  select(query: ParsedQuery, maxBytes: number): Awaitable<Fields[]>
  /** How many records match. */
  count(where: Condition): Awaitable<number>
  /** Adds records, and gives them as stored. A taken value is a `Conflict` whose `errors` name the field. */
  insert(records: Fields[]): Awaitable<Fields[]>
  /** Replaces each matching record with what `change` makes of it, with no other write in between. */
  replace(where: Condition, change: (stored: Fields) => Fields): Awaitable<Fields[]>
  /** Removes the matching records, and gives what they were. */
  delete(where: Condition): Awaitable<Fields[]>
  /**
   * @internal Gives each matching record these values, of which `null` clears a field. Unlike `replace` it need not read
   * first, so a database can do it in one statement. Only for a storage whose records have just the layout's fields.
   * Unless the caller `wantsBefore`, it may leave out what the records were.
   */
  assign?(where: Condition, values: Fields, wantsBefore: boolean): Awaitable<RecordChange[]>
  /** @internal Whether `select` keeps to the query's `lock`. */
  readonly locksRows?: boolean
  /** @internal Whether it can join one of its fields with a field of another storage. A storage that has this keeps to `perKey` too. */
  joins?(ownField: string, other: Storage, field: string): boolean
  /** @internal How many matching records have each value of a field, by the value's text, for up to `most` values. */
  countBy?(field: string, where: Condition, most: number): Promise<Map<string, number>>
  /** @internal Runs work in a transaction, or in a savepoint of the present one. */
  inTransaction?<Result>(work: () => Promise<Result>): Promise<Result>
  /** @internal The same value for all storages that reach one database through one client. */
  readonly database?: unknown
  /** @internal */
  readonly isInMemory?: boolean
  /** @internal Whether a read gives every caller the same. A storage of the user's own may pick a database by its caller. */
  readonly sharesReads?: boolean
  /** @internal Whether a write changes just what it reports, and rows sort exactly as `comparatorOf` sorts them. */
  readonly writesArePlain?: boolean
  /** @internal The values that the column of a counted key holds. Default: signed 64-bit integers. */
  readonly idRange?: IntegerRange
}

/** One record as a write found it, and as the write left it. */
export interface RecordChange {
  readonly before: Fields | undefined
  readonly after: Fields
}

/** The integers from `min` to `max`, both included. */
export interface IntegerRange {
  readonly min: bigint
  readonly max: bigint
}

/** What a storage throws where the rows of a `select` pass its `maxBytes`. */
export class ResultTooLarge extends Error {
  constructor() {
    super('The rows are larger than the caller allows')
  }
}

/** The id that a condition asks for, where it asks for exactly one before all else. */
export function soughtId(where: Condition, idField: string): unknown {
  if (where.op === 'and') {
    return where.conditions[0] && soughtId(where.conditions[0], idField)
  }
  return where.op === 'eq' && where.field === idField ? (where.value ?? undefined) : undefined
}

/** The signed 64-bit integers, which every database has a type for. */
export const int64: IntegerRange = { min: -(2n ** 63n), max: 2n ** 63n - 1n }

/** Whether an integer is in a range. */
export function isWithin(value: number | bigint, { min, max }: IntegerRange): boolean {
  return value >= min && value <= max
}

/** Refuses an integer that no database's own type holds. */
export function fitBigint(value: bigint): bigint {
  if (!isWithin(BigInt(value), int64)) {
    throw new BadRequest('An integer must fit in 64 bits')
  }
  return value
}

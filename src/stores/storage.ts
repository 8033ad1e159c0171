import { BadRequest, Conflict } from '../errors/http'
import type { ModelPlan } from '../model/types'
import type { Condition, FieldFormat, FieldKind, ParsedQuery, QuerySchema } from '../query/types'
import type { Awaitable } from '../values/awaitable'
import { listOf, type Fields } from '../values/records'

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
  /** Whether ids are counted up by the storage. Otherwise each new record comes with one. */
  readonly countsIds: boolean
}

/** The few things that differ between databases. Each write is atomic, and no record is shared with the caller. */
export interface Storage {
  /** Makes whatever the records need, such as a table. */
  prepare?(): Awaitable<void>
  /** The matching records. The sort always ends with the id. */
  select(query: ParsedQuery): Awaitable<Fields[]>
  /** How many records match. */
  count(where: Condition): Awaitable<number>
  /** Adds records, and gives them as stored. A taken value is a `Conflict` whose `errors` name the field. */
  insert(records: Fields[]): Awaitable<Fields[]>
  /** Replaces each matching record with what `change` makes of it, with no other write in between. */
  replace(where: Condition, change: (stored: Fields) => Fields): Awaitable<Fields[]>
  /** Removes the matching records, and gives what they were. */
  delete(where: Condition): Awaitable<Fields[]>
}

/** The refusal for a value that another record has. The driver's words stay in `cause`, which is never sent. */
export function taken(fields: string | readonly string[] | undefined, cause?: unknown): Conflict {
  const names = listOf(fields ?? [])
  if (names.length === 0) {
    return new Conflict('Another record has one of these values', { cause })
  }
  const all = names.join(' and ')
  const message = names.length === 1 ? `${all} is taken` : `this combination of ${all} is taken`
  return new Conflict(`Another record has this ${all}`, { errors: names.map((path) => ({ path, message })), cause })
}

/** The id that a condition asks for, where it asks for exactly one before all else. */
export function soughtId(where: Condition, idField: string): unknown {
  if (where.op === 'and') {
    return where.conditions[0] && soughtId(where.conditions[0], idField)
  }
  return where.op === 'eq' && where.field === idField ? (where.value ?? undefined) : undefined
}

/** Refuses an integer that no database's own type holds. */
export function fitBigint(value: bigint): bigint {
  if (BigInt.asIntN(64, BigInt(value)) !== BigInt(value)) {
    throw new BadRequest('An integer must fit in 64 bits')
  }
  return value
}

import { BadRequest, Conflict } from '../errors/http'
import type { ModelPlan } from '../model/types'
import type { Condition, FieldKind, ParsedQuery, QuerySchema } from '../query/types'
import type { Awaitable } from '../values/awaitable'
import type { Fields } from '../values/records'

/** @internal Where a storage reports progress and warnings. */
export type StoreLog = Record<'info' | 'warn', (facts: object, message: string) => void>

/** What a store's records are like. */
export interface Layout {
  /** The name of the key. */
  readonly idField: string
  /** The declared fields and any timestamps. With no model, records may have others. */
  readonly fields: ReadonlyMap<string, { readonly kind: FieldKind; readonly unique: boolean; readonly index: boolean }>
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
export function taken(field: string | undefined, cause?: unknown): Conflict {
  if (field === undefined) {
    return new Conflict('Another record has one of these values', { cause })
  }
  return new Conflict(`Another record has this ${field}`, {
    errors: [{ path: field, message: `${field} is taken` }],
    cause,
  })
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

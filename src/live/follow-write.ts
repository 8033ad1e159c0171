// Works out what a write does to the answer of a read, without asking the database.
import { isDeepStrictEqual } from 'node:util'
import type { RecordWrite } from '../changes/change'
import { rowFilterOf, type RowFilter } from '../changes/row-filter'
import type { Question, SharingStore } from '../changes/sharing'
import { joinsIn } from '../query/joins'
import { comparatorOf } from '../query/sort'
import type { ParsedQuery } from '../query/types'
import { idKey } from '../service/ids'
import { copyOf } from '../values/copy'
import type { Fields } from '../values/records'

/**
 * Gives the answer after a write: the very same one where the write cannot have changed it, or `undefined` where only
 * a new read can tell. `isInOrder` says that the answer is known to be from just before the write.
 */
export type Follow<Answer> = (answer: Answer, write: RecordWrite, isInOrder: boolean) => Answer | undefined

/** How a question's answer follows writes, or `undefined` where any write that it watches needs a new read. */
export function followerOf(question: Question, store: SharingStore): Follow<never> | undefined {
  const { where, sort } = question.kind === 'rows' ? question.query : { where: question.where, sort: [] }
  if (!store.writesArePlain || joinsIn(where, sort).length > 0) {
    return undefined
  }
  const filter = rowFilterOf(where, store.schema)
  if (question.kind === 'rows') {
    return question.query.perKey ? undefined : (rowsFollower(question.query, filter, store) as unknown as Follow<never>)
  }
  const follower = question.kind === 'count' ? countFollower(filter) : countsFollower(filter, question.field)
  return follower as unknown as Follow<never>
}

/** Whether a write's rows have the fields that a read goes by. Another instance or store may know fewer. */
function tellsOf(fields: readonly string[], { op, before, after, isWhole }: RecordWrite): boolean {
  const has = (row: Fields | undefined): boolean =>
    row !== undefined && fields.every((field) => isPlainValue(row[field]))
  // Version 0.1 gives one row for both.
  return isWhole === true || (before !== after && (op === 'create' || has(before)) && (op === 'remove' || has(after)))
}

/** A log empties lists and objects. */
function isPlainValue(value: unknown): boolean {
  return value !== undefined && (typeof value !== 'object' || value instanceof Date)
}

function rowsFollower(
  { sort, limit = Infinity, skip }: ParsedQuery,
  filter: RowFilter,
  { schema }: SharingStore,
): Follow<readonly Fields[]> {
  const fields = [...filter.fields(), ...sort.map(({ field }) => field)]
  return (rows, write, isInOrder) => {
    if (!tellsOf(fields, write)) {
      return undefined
    }
    const compare = comparatorOf(sort, schema)
    const id = idKey(write.id)
    const at = rows.findIndex((row) => idKey(row[schema.idField]) === id)
    const last = rows.length >= limit ? rows.at(-1) : undefined
    const isOutside = (row: Fields | undefined): boolean =>
      !row || !filter.matches(row) || (last !== undefined && compare(row, last) > 0)
    const { before, after } = write
    if (at < 0 && isOutside(before) && isOutside(after)) {
      return rows
    }
    // A remove may take other rows along by a foreign key, which it does not report.
    if (!isInOrder || !after || skip > 0 || (at < 0 ? !isOutside(before) : !isDeepStrictEqual(rows[at], before))) {
      return undefined
    }
    const others = rows.filter((_row, index) => index !== at)
    if (isOutside(after)) {
      // The row that would take its place in a full list is not known.
      return last ? undefined : others
    }
    const place = others.findIndex((row) => compare(after, row) < 0)
    return others.toSpliced(place < 0 ? others.length : place, 0, copyOf(after)).slice(0, limit)
  }
}

function countFollower(filter: RowFilter): Follow<number> {
  const fields = filter.fields()
  return (count, write, isInOrder) => {
    if (!tellsOf(fields, write)) {
      return undefined
    }
    const added = Number(filter.matches(write.after)) - Number(filter.matches(write.before))
    return added === 0 || (isInOrder && write.op !== 'remove') ? count + added : undefined
  }
}

function countsFollower(filter: RowFilter, field: string): Follow<ReadonlyMap<string, number>> {
  const fields = [field, ...filter.fields()]
  const keyOf = (row: Fields | undefined): unknown => (filter.matches(row) ? row?.[field] : undefined)
  return (counts, write) => (tellsOf(fields, write) && keyOf(write.before) === keyOf(write.after) ? counts : undefined)
}

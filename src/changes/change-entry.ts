import { isList, isRecord, type Fields } from '../values/records'
import { anythingChanged, type Write } from './change'
import type { StoredEntry } from './journal'
import { pack, unpack } from './typed-json'

/** Writes as the log keeps them. With no `rows`, anything may have changed. */
export interface ChangeEntry extends StoredEntry {
  /** Each write's row before it and then its row after it, as far as it has them. */
  readonly rows?: unknown
  /** One letter for each write, which pairs the rows up again. Version 0.1 neither writes nor reads it. */
  readonly ops?: string
  /** Set where a guard made the writes while it judged a socket. */
  readonly judging?: true
}

/** Past this, naming the rows costs more than running every query on the source again. */
const maxRows = 200

/** A capital letter stands for a write of which only the id is known. */
const letters = { create: 'c', change: 'u', remove: 'r' } as const
const opsByLetter = new Map(
  Object.entries(letters).map(([op, letter]) => [letter as string, op as keyof typeof letters]),
)

/** The fields of the entry for some writes. */
export function encodeWrites(writes: readonly Write[], idField: string): Pick<ChangeEntry, 'rows' | 'ops'> {
  const rows: Fields[] = []
  let ops = ''
  for (const write of writes) {
    if (write.op === 'reset' || rows.length > maxRows) {
      return {}
    }
    const known = [write.before, write.after].filter((row) => row !== undefined)
    rows.push(...(known.length > 0 ? known.map(withoutNestedValues) : [{ [idField]: write.id }]))
    ops += known.length > 0 ? letters[write.op] : letters[write.op].toUpperCase()
  }
  return { rows: pack(rows, undefined), ops }
}

/** The writes that an entry tells of. */
export function decodeWrites({ rows: packed, ops }: ChangeEntry, idField: string): readonly Write[] {
  const rows = unpack(packed, undefined) as Fields[] | undefined
  if (!rows) {
    return anythingChanged
  }
  if (ops === undefined) {
    // Version 0.1 does not say which rows are from before. Taking each for both finds the same readers.
    return rows.map((row) => ({ op: 'change', id: row[idField], before: row, after: row }))
  }
  return [...ops].map((letter): Write => {
    const op = opsByLetter.get(letter.toLowerCase())
    const row = rows.shift()
    if (!op || !row) {
      throw new Error(`A change in the event log has no row for the operation '${letter}'`)
    }
    const id = row[idField]
    if (letter !== letters[op]) {
      return { op, id, before: undefined, after: undefined }
    }
    if (op === 'change') {
      return { op, id, before: row, after: rows.shift() }
    }
    return op === 'create' ? { op, id, before: undefined, after: row } : { op, id, before: row, after: undefined }
  })
}

/** No read set looks inside a list or an object, so those are emptied. */
function withoutNestedValues(row: Fields): Fields {
  const emptied = (value: unknown): unknown => (isList(value) || (isRecord(value) && !('toJSON' in value)) ? {} : value)
  return Object.fromEntries(Object.entries(row).map(([field, value]) => [field, emptied(value)]))
}

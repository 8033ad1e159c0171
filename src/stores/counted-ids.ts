import { BadRequest } from '../errors/http'
import { idKey } from '../service/ids'
import { int64, isWithin, type IntegerRange, type Layout } from './storage'

const safeIntegers: IntegerRange = { min: BigInt(Number.MIN_SAFE_INTEGER), max: BigInt(Number.MAX_SAFE_INTEGER) }
/** About a trillion: years of inserts, yet so small a part of the range that imported ids do not fall in it. */
const mostReservedIds = 2n ** 40n

/** The ids that a counted key can have: those that fit both the model's type and the key's column. */
export function idRangeOf(layout: Layout, column: IntegerRange = int64): IntegerRange {
  if (hasBigintIds(layout)) {
    return column
  }
  return {
    min: column.min > safeIntegers.min ? column.min : safeIntegers.min,
    max: column.max < safeIntegers.max ? column.max : safeIntegers.max,
  }
}

/** An id in the type of a counted key, or `undefined` where no record could have it. */
export function parseCountedId(id: unknown, layout: Layout, range: IntegerRange): number | bigint | undefined {
  const text = idKey(id)
  if (!/^(0|-?[1-9]\d{0,19})$/.test(text)) {
    return undefined
  }
  const value = hasBigintIds(layout) ? BigInt(text) : Number(text)
  return isWithin(value, range) ? value : undefined
}

/**
 * Refuses a new record whose id would leave the counter too little room. The counter goes on after the largest id, and
 * SQLite and MySQL cannot set it back, so the top of the range is reserved for it.
 */
export function checkChosenId(id: unknown, idField: string, { max }: IntegerRange): void {
  if (id === undefined) {
    return
  }
  const sixteenth = (max + 1n) / 16n
  const largest = max - (sixteenth < mostReservedIds ? sixteenth : mostReservedIds)
  // A number, a bigint and decimal text all compare exactly with a bigint.
  if ((id as number | bigint) > largest) {
    const message = `${idField} must be at most ${largest}, since larger ids are reserved for the counter`
    throw new BadRequest(message, { errors: [{ path: idField, message }] })
  }
}

/** The failure of a create whose counted id the key cannot hold exactly. Nothing may stay stored. */
export function idsUsedUp(idField: string, cause?: unknown): Error {
  const cure = 'Widen the key (a bigint field, in a 64-bit column), or remove the largest ids and set the counter back'
  return new Error(`The counter of '${idField}' has passed the largest id that it can hold. ${cure}.`, { cause })
}

function hasBigintIds({ fields, idField }: Layout): boolean {
  return fields.get(idField)?.kind === 'bigint'
}

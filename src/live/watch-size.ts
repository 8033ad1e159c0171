import { isJoin } from '../query/joins'
import type { Condition, Scalar } from '../query/types'

/** A compiled comparison is a few closures and sets. */
const bytesPerCondition = 700
/** A value is in the condition, in a set, and in the index that finds a write's watches. */
const bytesPerValue = 250
const bytesPerPatternCharacter = 8

/** About how much memory the watch on a condition takes. It is asked first, so that none too large is compiled. */
export function memoryOfWatch(condition: Condition | undefined): number {
  let bytes = bytesPerCondition
  if (!condition) {
    return bytes
  }
  if (isJoin(condition)) {
    return bytes + memoryOfWatch(condition.join.where)
  }
  if ('conditions' in condition) {
    for (const part of condition.conditions) {
      bytes += memoryOfWatch(part)
    }
  } else if ('values' in condition) {
    for (const value of condition.values) {
      bytes += memoryOfOperand(value)
    }
  } else if ('pattern' in condition) {
    bytes += condition.pattern.length * bytesPerPatternCharacter
  } else {
    bytes += memoryOfOperand(condition.value)
  }
  return bytes
}

function memoryOfOperand(value: Scalar): number {
  return bytesPerValue + (typeof value === 'string' ? value.length : 0)
}

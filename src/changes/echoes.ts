import { isDeepStrictEqual } from 'node:util'
import type { Fields } from '../values/records'
import type { RecordWrite, Write } from './change'

/** A write is remembered for between one and two of these. Forgetting one costs only a second refresh. */
const generationMs = 2000
const writesPerGeneration = 10_000

/** Most values are plain ones, which need no deep comparison. */
function isSameRow(first: Fields | undefined, second: Fields | undefined): boolean {
  if (!first || !second) {
    return first === second
  }
  const fields = Object.keys(first)
  return (
    fields.length === Object.keys(second).length &&
    fields.every((field) => Object.is(first[field], second[field]) || isDeepStrictEqual(first[field], second[field]))
  )
}

/** Recent writes, by their records' ids. */
class RecentWrites {
  #newer = new Map<unknown, RecordWrite[]>()
  #older = new Map<unknown, RecordWrite[]>()
  #newerSince = 0
  #newerCount = 0

  add(write: RecordWrite): void {
    this.#age()
    const writes = this.#newer.get(write.id) ?? []
    writes.push(write)
    this.#newer.set(write.id, writes)
    this.#newerCount++
  }

  /** Removes a write with the same rows, and says whether there was one. */
  take({ id, before, after }: RecordWrite): boolean {
    this.#age()
    for (const generation of [this.#older, this.#newer]) {
      const writes = generation.get(id) ?? []
      const at = writes.findIndex((one) => isSameRow(one.after, after) && isSameRow(one.before, before))
      if (at >= 0) {
        writes.splice(at, 1)
        if (writes.length === 0) {
          generation.delete(id)
        }
        return true
      }
    }
    return false
  }

  forget(id: unknown): void {
    this.#older.delete(id)
    this.#newer.delete(id)
  }

  clear(): void {
    this.#older.clear()
    this.#newer.clear()
  }

  #age(): void {
    const ageMs = performance.now() - this.#newerSince
    if (ageMs > generationMs || this.#newerCount >= writesPerGeneration) {
      this.#older = ageMs > 2 * generationMs ? new Map<unknown, RecordWrite[]>() : this.#newer
      this.#newer = new Map()
      this.#newerSince = performance.now()
      this.#newerCount = 0
    }
  }
}

/**
 * Pairs a store's own writes with their echoes, which a tracker reports a moment later. They are paired by their rows,
 * since the same connection also carries hand-written SQL, and a trigger may write more than the store did.
 */
export class Echoes {
  readonly #expected = new RecentWrites()
  /** An echo can overtake the database's answer to the write. */
  readonly #unpaired = new RecentWrites()
  #resetAt = -Infinity

  /** Notes the store's own writes. One that was overtaken may be out of date by now, so it is given back as not whole. */
  noteOwn(writes: readonly Write[]): readonly Write[] {
    const mayBeInReset = performance.now() - this.#resetAt < generationMs
    return writes.map((write) => {
      if (write.op === 'reset' || !write.isWhole) {
        return write
      }
      if (mayBeInReset || this.#unpaired.take(write)) {
        return { ...write, isWhole: false }
      }
      this.#expected.add(write)
      return write
    })
  }

  /** Whether a tracked write tells anything new. After news of a record, no echo of that record is trusted. */
  isNews(write: Write): boolean {
    if (write.op === 'reset') {
      this.#resetAt = performance.now()
      this.forgetAll()
      return true
    }
    if (this.#expected.take(write)) {
      return false
    }
    this.#expected.forget(write.id)
    this.#unpaired.add(write)
    return true
  }

  forgetAll(): void {
    this.#expected.clear()
  }
}

import { isList } from '../values/records'
import { isPage } from './rows'

const sharedLists = new WeakSet<object>()

/** Marks a list of rows that many live lists get as it is. Nothing may change it, or any row in it. */
export function markShared<Rows extends readonly unknown[]>(rows: Rows): Rows {
  sharedLists.add(rows)
  return rows
}

/** The rows of a result, if they are such a list. */
export function sharedRowsOf(result: unknown): unknown[] | undefined {
  const rows = isPage(result) ? result.data : result
  return isList(rows) && sharedLists.has(rows) ? rows : undefined
}

/** Does one step on the way to a client once for each shared list, however many clients the list goes to. */
export class OncePerSharedRows {
  readonly #outcomes = new WeakMap<object, unknown[]>()

  /** A result of the same form with the step's rows, or `undefined` where its rows are not shared. */
  apply(result: unknown, step: (rows: unknown[]) => unknown): unknown {
    const rows = sharedRowsOf(result)
    if (!rows) {
      return undefined
    }
    let outcome = this.#outcomes.get(rows)
    if (!outcome) {
      // A copy, since a step that changes nothing gives back the very list, which other services may have too.
      outcome = markShared([...(step(rows) as unknown[])])
      this.#outcomes.set(rows, outcome)
    }
    return isPage(result) ? { ...result, data: outcome } : outcome
  }
}

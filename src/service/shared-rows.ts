import { isList } from '../values/records'
import { isPage } from './rows'

const sharedLists = new WeakSet<object>()

/** How many forms of one shared list are kept. One client can ask for a great many selections of the same rows. */
export const mostVariants = 4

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
  readonly #outcomes = new WeakMap<object, Map<string, unknown[]>>()

  /**
   * A result of the same form with the step's rows, or `undefined` where its rows are not shared. `variant` names all
   * that the step goes by beside the rows.
   */
  apply(result: unknown, step: (rows: unknown[]) => unknown, variant = ''): unknown {
    const rows = sharedRowsOf(result)
    if (!rows) {
      return undefined
    }
    const outcomes = this.#outcomes.get(rows) ?? new Map<string, unknown[]>()
    let outcome = outcomes.get(variant)
    if (!outcome) {
      // A copy, since a step that changes nothing gives back the very list, which other services may have too.
      outcome = markShared([...(step(rows) as unknown[])])
      if (outcomes.size < mostVariants) {
        this.#outcomes.set(rows, outcomes.set(variant, outcome))
      }
    }
    return isPage(result) ? { ...result, data: outcome } : outcome
  }
}

import { isList, isRecord, kindOf } from '../values/records'

/** `Page` as it really is. `Page` itself always has `total`, since programs read that with no check. */
type AnyPage<Row> = {
  /** How many rows match, on all pages. It is `undefined` where `paginate.total` is `false`. */
  total?: number | undefined
  /** The most rows that this page may hold. */
  limit: number
  /** How many rows come before it. */
  skip: number
  /** The rows. */
  data: Row[]
  /** Where `paginate.cursor` is on and more rows follow: the `$after` for the next page. */
  next?: string | undefined
}

/**
 * The rows that `index` gave, whether as a list or as a page.
 *
 * @example
 * const titles = rowsOf(await tasks.index()).map((task) => task.title)
 */
export function rowsOf<Row>(result: Row[] | AnyPage<Row>): Row[] {
  return Array.isArray(result) ? result : checkedPage(result, 'rowsOf').data
}

/**
 * The page that `index` gave. It throws for a plain list, which does not say how many rows match.
 *
 * @example
 * const { data, total, next } = pageOf(await tasks.index({ query: { $limit: 20 } }))
 */
export function pageOf<Row>(result: Row[] | AnyPage<Row>): AnyPage<Row> {
  if (Array.isArray(result)) {
    throw new TypeError('pageOf got a list, not a page. Give the service the paginate option, or use rowsOf')
  }
  return checkedPage(result, 'pageOf')
}

function checkedPage<Row>(page: AnyPage<Row>, caller: string): AnyPage<Row> {
  if (!isRecord(page) || !isList(page.data)) {
    throw new TypeError(`${caller} needs the awaited result of index, but got ${kindOf(page)} with no rows`)
  }
  return page
}

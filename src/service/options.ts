import { MethodNotAllowed } from '../errors/http'
import type { Pagination } from './params'

/** The options of a store. A hand-written service may have `options` too: `id`, `multi`, `allowRemoveAll` and `allowQuery` apply to it. */
export interface StoreOptions {
  /** The name of the key. Default: `'id'`. */
  id?: string
  /** Whether `modify` and `update` of an unknown id create the record. Default: `true`. */
  upsert?: boolean
  /** `false` ignores a client's filters, and refuses them on a write. Default: `true`. */
  allowQuery?: boolean
  /** Which actions may write many records at once. Default: none. */
  multi?: boolean | readonly ('create' | 'modify' | 'patch' | 'remove')[]
  /** Whether a client may `remove(null)` with no condition. It implies `multi` for `remove`. Default: `false`. */
  allowRemoveAll?: boolean
  /** Makes `index` give a page. Default: off. */
  paginate?: Pagination | false
  /** Keeps `createdAt` and `updatedAt`. Default: `false`. */
  timestamps?: boolean
}

/** The fields that the `timestamps` option keeps. */
export const timestampFields: readonly string[] = ['createdAt', 'updatedAt']

/** Whether a `paginate` setting makes `index` give a page. */
export function isPaginated(paginate: StoreOptions['paginate']): paginate is Pagination {
  return !!paginate && (paginate.default !== undefined || (paginate.max ?? Infinity) !== Infinity)
}

/** The `cursor` setting of a `paginate` option, where it is on. */
export function cursorSettingOf(paginate: StoreOptions['paginate']): Pagination['cursor'] {
  return (isPaginated(paginate) && paginate.cursor) || undefined
}

/** Whether the options let an action write many records at once. */
export function allowsMany(options: StoreOptions | undefined, action: 'create' | 'modify' | 'remove'): boolean {
  if (action === 'remove' && options?.allowRemoveAll === true) {
    return true
  }
  const multi = options?.multi
  if (typeof multi !== 'object') {
    return multi === true
  }
  return multi.includes(action) || (action === 'modify' && multi.includes('patch'))
}

/** Refuses a write of many records unless the options allow it. */
export function checkMany(options: StoreOptions | undefined, action: 'create' | 'modify' | 'remove'): void {
  if (!allowsMany(options, action)) {
    const cure = action === 'create' ? 'send one record' : 'give an id'
    throw new MethodNotAllowed(
      `This service does not ${action} many records at once: ${cure}, or give the service the option multi`,
    )
  }
}

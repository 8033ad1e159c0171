import { currentLockHolder } from '../changes/commit'
import type { ParsedQuery } from '../query/types'
import type { Params } from '../service/params'
import { rowLock } from '../service/store-call'
import type { OpenedStore } from './opened-store'

const warnedStores = new WeakSet<object>()

/**
 * A read's query with the lock that its params ask for. Where no lock can be held it is a plain read and no error,
 * since a program may use `params.lock` for a purpose of its own.
 */
export function withLock(
  query: ParsedQuery,
  params: Params | undefined,
  opened: OpenedStore,
  store: object,
): ParsedQuery {
  const isAsked = params?.lock === true
  const lock = isAsked ? 'exclusive' : params?.[rowLock]
  if (lock && opened.storage.locksRows && currentLockHolder()) {
    return { ...query, lock }
  }
  if (isAsked && !warnedStores.has(store)) {
    warnedStores.add(store)
    const reason = opened.storage.locksRows
      ? 'it ran outside a transaction. Put @Transactional() on the method that reads, or use transaction(db, …).'
      : 'its database has no row locks. Use an atomic field or a version field.'
    opened.layout.log.warn({ store: store.constructor.name }, `A read with params.lock took no lock, since ${reason}`)
  }
  return query
}

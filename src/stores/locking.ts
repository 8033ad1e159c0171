import { currentLockHolder } from '../changes/commit'
import type { ParsedQuery } from '../query/types'
import { mistakes } from '../service/mistakes'
import type { Params } from '../service/params'
import { rowLock } from '../service/store-call'
import type { Storage } from './storage'

/** A read's query with the lock that its params ask for. A lock that could not hold is refused, never dropped. */
export function withLock(query: ParsedQuery, params: Params | undefined, storage: Storage, store: object): ParsedQuery {
  if (params?.lock === true) {
    if (!storage.locksRows) {
      throw mistakes.cannotLock(store.constructor.name)
    }
    if (!currentLockHolder()) {
      throw mistakes.lockOutsideTransaction(store.constructor.name)
    }
    return { ...query, lock: 'exclusive' }
  }
  const lock = params?.[rowLock]
  return lock && storage.locksRows && currentLockHolder() ? { ...query, lock } : query
}

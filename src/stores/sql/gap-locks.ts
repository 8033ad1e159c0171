import { countRecords, withIds, type TableAccess, type TableWork } from './rows'
import { Values } from './statement'

// InnoDB answers a write to an absent id by locking the gap where that id would be, until the transaction ends. Two
// transactions that then insert into the gap, as upserts do, deadlock. READ COMMITTED has no such locks, but it would
// take the repeatable reads from every transaction.

/**
 * Looks for the id without a lock, and writes only if it is there. The transaction's snapshot may be too old to show it,
 * so the committed rows are searched from `outside` first, and then the transaction's own.
 */
export async function writeIfPresent<Item>(
  access: TableAccess,
  outside: TableAccess,
  id: unknown,
  write: TableWork<Item[]>,
): Promise<Item[]> {
  const hasId = withIds(access.table, [id])
  const mayBeCommitted = await countRecords(outside, hasId).then(
    (count) => count > 0,
    () => true,
  )
  return mayBeCommitted || (await countRecords(access, hasId)) > 0 ? write(access) : []
}

/**
 * For a user's own Kysely, where a second connection may not be free. A rollback to a savepoint frees the lock, but
 * only if the transaction had not touched a table before.
 */
export async function writeOrUnlock<Item>(access: TableAccess, write: TableWork<Item[]>): Promise<Item[]> {
  const { dialect, run } = access
  await run('savepoint alula_gap', new Values(dialect))
  const written = await write(access)
  if (written.length === 0) {
    await run('rollback to savepoint alula_gap', new Values(dialect))
  }
  return written
}

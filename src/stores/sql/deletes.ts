import type { Condition } from '../../query/types'
import type { Awaitable } from '../../values/awaitable'
import type { Fields } from '../../values/records'
import { whereOf } from './conditions'
import { idBatches, lockRecords, queryRecords, withIds, type TableAccess } from './rows'
import { Values } from './statement'

/** Removes the one record that a condition on its id finds, and gives it, by one statement. */
export function deleteOne(access: TableAccess, where: Condition): Awaitable<Fields[]> {
  const values = new Values(access.dialect)
  values.isPlannedOnce = true
  return queryRecords(access, access.table.texts.returning(deleteOf(access, where, values)), values)
}

/**
 * Removes the matching records, and gives them. They are read first, to lock them in order, and since RETURNING would
 * miss those that a cascade from another one removes. Must run in a transaction.
 */
export async function deleteRecords(access: TableAccess, where: Condition): Promise<Fields[]> {
  const { table, dialect, run } = access
  const records = await lockRecords(access, where)
  for (const ids of idBatches(records, table)) {
    const values = new Values(dialect)
    await run(deleteOf(access, withIds(table, ids), values), values)
  }
  return records
}

function deleteOf({ table, dialect }: TableAccess, where: Condition, values: Values): string {
  return `delete from ${table.name} where ${whereOf(where, table, dialect, values)}`
}

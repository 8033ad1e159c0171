import type { TableAccess } from './rows'
import { Values } from './statement'

/** Up to this distance a sequence is stepped forward. Other inserts cannot cover a longer one within a statement. */
const mostSteps = 10_000

/**
 * Moves a PostgreSQL sequence past a chosen id, which it does not notice by itself.
 *
 * It must never go back, though other inserts draw from it meanwhile. A table lock would stop them all, and deadlock
 * with any transaction that has written. So a short way is made by `nextval` and only a long one by `setval`, under a
 * lock that just these statements take.
 */
export async function countPast(
  { table, dialect, run }: TableAccess,
  id: number | bigint,
  isInTransaction: boolean,
): Promise<void> {
  const values = new Values(dialect)
  const name = values.bind(table.name)
  const column = values.bind(table.key.name)
  const chosen = `${values.bind(id)}::bigint`
  // `offset 0` makes each subquery run once, and before the query around it.
  const text = `
    select case when ${chosen} - last > ${mostSteps} then setval(counter, ${chosen})
      else (select max(id) from (select nextval(counter) as id from generate_series(last, ${chosen} - 1)) steps) end
    from (
      select counter, coalesce(pg_sequence_last_value(counter), nextval(counter)) as last
      from (
        select pg_get_serial_sequence(${name}, ${column})::regclass as counter,
          pg_advisory_xact_lock(hashtext('alula counter'), hashtext(${name}::regclass::text))
        offset 0
      ) locked
      offset 0
    ) found`
  if (!isInTransaction) {
    await run(text, values)
    return
  }
  // The rollback frees the lock at once. It does not undo a change to a sequence.
  await run('savepoint alula_counter', new Values(dialect))
  await run(text, values)
  await run('rollback to savepoint alula_counter', new Values(dialect))
}

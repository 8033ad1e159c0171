import { CompiledQuery, type Kysely } from 'kysely'
import type { DialectName } from './support'

/** The statements that run on a Kysely, or on one made from it, while `work` does. */
export async function statementsOf(db: Kysely<any>, work: () => Promise<unknown>) {
  const execute = jest.spyOn(Object.getPrototypeOf(db.getExecutor()), 'executeQuery')
  try {
    await work()
    return execute.mock.calls.map(([query]) => query as CompiledQuery)
  } finally {
    execute.mockRestore()
  }
}

/** The steps of a statement's plan that read or sort much of a table: more than `mostRows`, where the plan counts rows. */
export async function wastefulSteps(db: Kysely<any>, dialect: DialectName, statement: CompiledQuery, mostRows: number) {
  const explain = async (prefix: string, on = db): Promise<any[]> =>
    (await on.executeQuery(CompiledQuery.raw(`${prefix} ${statement.sql}`, [...statement.parameters]))).rows

  if (dialect === 'postgres') {
    const stepsOf = (node: any): any[] => [node, ...(node.Plans ?? []).flatMap(stepsOf)]
    const [{ 'QUERY PLAN': plans }] = await explain('explain (analyze, format json)')
    const rowsOf = (step: any) => (step['Actual Rows'] + (step['Rows Removed by Filter'] ?? 0)) * step['Actual Loops']
    return stepsOf(plans[0].Plan)
      .filter((step) => rowsOf(step) > mostRows)
      .map((step) => `${step['Node Type']} of ${rowsOf(step)} rows`)
  }

  if (dialect === 'mysql') {
    // The plan counts the rows that a sort gives, so the session's counters must tell how many it took.
    return db.connection().execute(async (connection) => {
      const reads = async () => {
        const counters = "show session status where variable_name regexp '^Handler_(read|icp_attempts)'"
        const { rows } = await connection.executeQuery<any>(CompiledQuery.raw(counters))
        return rows.reduce((sum, row) => sum + Number(row.Value), 0)
      }
      const before = await reads()
      const steps = await explain('analyze', connection)
      const count = (await reads()) - before
      return count > 2 * mostRows ? steps.map((step) => `${step.type} ${step.key} ${step.Extra}: ${count} reads`) : []
    })
  }

  const steps = await explain('explain query plan')
  const isFiltered = !/where 1 = 1/.test(statement.sql)
  return steps
    .filter(({ detail, parent }) => {
      const siblings = steps.filter((step) => step.parent === parent).map((step) => step.detail as string)
      const isSorted = siblings.includes('USE TEMP B-TREE FOR ORDER BY')
      if (/^SCAN t_/.test(detail)) {
        return isSorted || isFiltered
      }
      // Only the rows of the scope were searched for, and all of them are then sorted.
      return isSorted && /^SEARCH t_.*\(owner=\?\)/.test(detail) && /limit/.test(statement.sql)
    })
    .map(({ detail }) => detail as string)
}

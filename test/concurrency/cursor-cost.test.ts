import { Index } from 'alula'
import { statementsOf, wastefulSteps } from '../stores/schemas/explain'
import { appOn, dialectIn, modelOf, run, series } from '../stores/schemas/support'
import { onEveryDatabase } from '../support/stores'

const rowCount = 30_000
const pageSize = 3
const mostRows = 100

const model = modelOf(
  {
    id: { type: 'integer' },
    score: { type: 'integer', index: true },
    owner: { type: 'integer' },
    level: { type: 'integer' },
  },
  Index('owner', 'level'),
)

onEveryDatabase('the cost of a page', ({ url, db: pooled, table }) => {
  const dialect = dialectIn(url)
  // A Kysely other than the one from connect, so that every statement passes its executor.
  const db = pooled.withoutPlugins()

  /** SQLite's plan counts no rows, but it says from where each read of the table starts. */
  async function unseeking({ sql, parameters }: { sql: string; parameters: readonly unknown[] }) {
    const { rows } = await db.executeQuery<any>({
      sql: `explain query plan ${sql}`,
      parameters,
      query: { kind: 'RawNode' },
    } as any)
    const reads = rows.map(({ detail }) => detail as string).filter((detail) => /^(SCAN|SEARCH) t_/.test(detail))
    return reads.filter((detail) => !/\(.*(score|level|id)[<>=]/.test(detail))
  }

  test('pages 2 to 10,000 read a few rows, inside ties and nulls and in both directions', async () => {
    const name = table()
    const { rows, prepare } = appOn(model, { db, table: name, paginate: { max: pageSize, cursor: true, total: false } })
    await prepare()
    // A fifth of the rows are null, and the others tie in runs of 1,200.
    const value = 'case when n % 5 > 0 then n % 25 end'
    await run(
      db,
      `insert into ${name} (id, score, owner, level) select n, ${value}, n % 2, ${value} from ${series(dialect, rowCount)}`,
      `analyze ${dialect === 'mysql' ? 'table ' : ''}${name}`,
    )

    const wasteful: string[] = []
    for (const direction of [1, -1]) {
      const sorts = [
        { $sort: { id: direction } },
        { $sort: { score: direction } },
        { owner: 1, $sort: { level: direction } },
      ]
      for (const query of sorts) {
        const count = 'owner' in query ? rowCount / 2 : rowCount
        // In the first run, across its end, in the middle, across the start of the last, and on the last page.
        for (const start of [pageSize, count / 5 - 1, count / 2 + 100, (count * 4) / 5 - 1, count - pageSize]) {
          const { next } = await rows.index({ query: { ...query, $skip: start - pageSize } })
          const bySkip = await rows.index({ query: { ...query, $skip: start } })
          const [statement, ...more] = await statementsOf(db, async () => {
            expect((await rows.index({ query: { ...query, $after: next } })).data).toEqual(bySkip.data)
          })
          expect(more).toEqual([])
          const steps = await (dialect === 'sqlite'
            ? unseeking(statement!)
            : wastefulSteps(db, dialect, statement!, mostRows))
          wasteful.push(...steps.map((step) => `${JSON.stringify(query)} from ${start}: ${step}`))
        }
      }
    }
    expect(wasteful).toEqual([])
  }, 60_000)
})

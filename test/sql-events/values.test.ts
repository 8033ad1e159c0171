import { spawnSync } from 'node:child_process'
import { columnCases, postgresTypes } from '../stores/schemas/column-types'
import { run } from '../stores/schemas/support'
import { needs } from '../support/needs'
import { atEnd, eventually, serve } from '../support/serve'
import { onBoth, sandbox, type Fields } from './support'

onBoth('a recorded row', (dialect) => {
  test('may have more columns than an SQL function takes arguments', async () => {
    const names = Array.from({ length: 120 }, (_, at) => `v${at}`)
    const fields: Fields = {
      id: { type: String },
      ...Object.fromEntries(names.map((name) => [name, { type: String }])),
    }
    const { app, cards } = sandbox(dialect).instance({ fields })
    const recorded: unknown[] = []
    cards.onChange('rows', ({ after }: any) => recorded.push(after))
    await serve(app)
    const wide = await cards.create({ id: 'a', ...Object.fromEntries(names.map((name) => [name, `{${name}}`])) })
    await eventually(() => expect(recorded).toEqual([wide]))
  })

  test('has the values that a read gives, for every type of column', async () => {
    const { instance, outside, db, table, prefix } = sandbox(dialect)
    const named = (text: string) => text.replaceAll('{name}', prefix)
    const cases = columnCases[dialect]
    if (dialect === 'postgres') {
      await outside(...postgresTypes.make.map(named))
      atEnd(() => outside(`drop table if exists ${table}`, ...postgresTypes.drop.map(named)))
    }
    await outside(
      named(`create table ${table} (id integer primary key, ${cases.map(({ sql }, at) => `v${at} ${sql}`)})`),
    )
    const rowCount = Math.max(...cases.map(({ rows }) => rows.length)) + 1
    const tuple = (id: number) => `(${id + 1}, ${cases.map(({ rows }) => rows[id]?.[0] ?? 'null')})`
    const fields: Fields = {
      id: { type: Number },
      ...Object.fromEntries(cases.map(({ type }, at) => [`v${at}`, { type }])),
    }
    const { app, cards } = instance({ fields })
    const recorded: unknown[] = []
    cards.onChange('rows', ({ after }: any) => recorded.push(after))
    await serve(app)

    const oddSettings = [
      "timezone = 'Asia/Kathmandu'",
      "intervalstyle = 'iso_8601'",
      'extra_float_digits = -3',
      "datestyle = 'German'",
    ]
    await db
      .transaction()
      .execute((tx) =>
        run(
          tx,
          `insert into ${table} values ${Array.from({ length: rowCount }, (_, id) => tuple(id))}`,
          ...(dialect === 'postgres' ? oddSettings.map((setting) => `set local ${setting}`) : []),
          `update ${table} set id = id`,
        ),
      )
    await eventually(() => expect(recorded).toHaveLength(2 * rowCount))
    const read = (await cards.index()).map((row: object) => ({ ...row }))
    expect(recorded).toEqual([...read, ...read])
  })

  test('keeps odd names, text and numbers, and has no column that the model lacks', async () => {
    const { instance, outside, table, prefix } = sandbox(dialect)
    const odd = `it's "$$" \\ ? */`
    const fields: Fields = {
      id: { type: String },
      text: { type: String },
      size: { type: Number },
      data: { type: Object },
    }
    const { app, cards } = instance({ fields, store: { columns: { text: odd } } })
    const recorded: unknown[] = []
    cards.onChange('rows', ({ after }: any) => recorded.push(after))
    await serve(app)
    await outside(`alter table ${table} add column private text default 'not for the log'`)
    const rows = [
      { id: 'a', text: 'nul \0 \x01 "quote" \\ \n 😀', size: 0.1 + 0.2, data: { nul: '\0', list: [1e21, null] } },
      { id: 'b', text: '{"looks":"like json"}', size: 5e-324, data: {} },
      { id: 'c', text: 'Inf', size: -9007199254740991 },
    ]
    await cards.create(rows)
    await eventually(() => expect(recorded).toEqual(rows))
    expect(JSON.stringify(await outside(`select new_row from ${prefix}_log_changes`))).not.toContain('not for the log')
  })
})

needs('sqlite3', spawnSync('sqlite3', ['--version']).status === 0)('the sqlite3 shell', () => {
  test('can write anything, and a row with a value in doubt is reported as unknown', async () => {
    const { instance, url, table } = sandbox('sqlite')
    const { app, follow } = instance()
    const changes = follow()
    await serve(app)
    const inserts = `insert into ${table} values ('a', 'red', 1), ('b', x'00ff', 2)`
    expect(spawnSync('sqlite3', [url.slice('sqlite:'.length), inserts], { encoding: 'utf8' }).stderr).toBe('')
    await eventually(() =>
      expect(changes).toEqual([
        { source: table, op: 'create', id: 'a', after: { id: 'a', team: 'red', rank: 1 } },
        { source: table, op: 'create', id: 'b' },
      ]),
    )
  })
})

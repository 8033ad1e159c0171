import { spawnSync } from 'node:child_process'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { connect } from 'alula/sql'
import { buildSync } from 'esbuild'
import { scratchFolder } from '../support/processes'
import { atEnd } from '../support/serve'
import { run } from '../stores/schemas/support'

const app = `
import { createApp, Field, Model } from './alula'
import { connect, SqlService } from './alula/stores/sql'

class Todo {
  text?: string
  rank = 3
}
Field({ type: String })(Todo.prototype, 'text')
Field({ type: Number, index: true })(Todo.prototype, 'rank')

const db = connect(process.env.DATABASE_URL!)
const stored = (table: string) => {
  class Todos extends SqlService {
    constructor() {
      super({ db, table })
    }
    setup = () => process.exit(9)
  }
  Model(Todo)(Todos)
  return Todos
}
const nested = createApp().use('/notes', stored('notes'))
createApp().use('/todos', stored('todos')).use('/inner', nested).listen(0).then(() => process.exit(8))
`

/** A project with its own copy of Alula, and a database with an older table. */
async function project(code = app) {
  const folder = mkdtempSync('.examples-')
  atEnd(() => rmSync(folder, { recursive: true }))
  const outdir = join(folder, 'alula')
  buildSync({ entryPoints: ['src/**/*.ts'], outdir, format: 'cjs', platform: 'node', logLevel: 'error' })
  writeFileSync(join(folder, 'entry.ts'), code)
  const url = `sqlite:${join(scratchFolder(), 'app.sqlite')}`
  const db = connect<any>(url)
  atEnd(() => db.destroy())
  await run(db, 'create table todos (id text primary key, text text)', "insert into todos values ('a', 'old')")
  const migrate = (...flags: string[]) =>
    spawnSync(process.execPath, ['--import', 'tsx', 'src/cli/main.ts', 'migrate', join(folder, 'entry.ts'), ...flags], {
      encoding: 'utf8',
      env: { ...process.env, DATABASE_URL: url },
    })
  return { db, migrate }
}

test('migrate --dry-run prints the SQL that migrate then runs, and neither starts anything', async () => {
  const { db, migrate } = await project()
  const dry = migrate('--dry-run')
  expect(dry).toMatchObject({ status: 0, stderr: '' })
  expect(dry.stdout).toContain('alter table "todos" add column "rank" real default 3;\n')
  expect(dry.stdout).toContain('create table "notes"')
  expect(await run(db, 'select * from todos')).toEqual([{ id: 'a', text: 'old' }])

  expect(migrate()).toMatchObject({ status: 0, stdout: dry.stdout, stderr: expect.stringContaining("Altered 'todos'") })
  expect(await run(db, 'select * from todos')).toEqual([{ id: 'a', text: 'old', rank: 3 }])
  expect(migrate()).toMatchObject({ status: 0, stdout: '-- Nothing to change.\n' })
})

test('migrate fails in one line where a table does not fit, or the app has no SQL store', async () => {
  const { db, migrate } = await project()
  await run(db, 'alter table todos add column rank text')
  expect(migrate()).toMatchObject({ status: 1, stderr: expect.stringMatching(/^.*ALULA_TABLE_MISMATCH.\n$/) })
  const empty = await project("export const app = require('./alula').createApp()")
  expect(empty.migrate()).toMatchObject({ status: 1, stderr: expect.stringMatching(/^.*mounts no SqlService.*\n$/) })
})

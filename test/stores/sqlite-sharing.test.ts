import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { createApp, Field, TypedService } from 'alula'
import { connect, SqlService, transaction, type ConnectOptions } from 'alula/sql'
import Sqlite from 'better-sqlite3'
import { scratchFolder } from '../support/processes'
import { atEnd } from '../support/serve'

class Note {
  @Field({ type: Number }) id!: number
}

function instanceOn(file: string, options?: ConnectOptions) {
  const db = connect(`sqlite:${file}`, options)
  atEnd(() => db.destroy())
  const store = new SqlService({ db, table: 'notes', multi: true })
  return {
    db,
    notes: createApp({ logger: false }).use('/notes', new TypedService<any, any>(Note, store)).service('notes'),
  }
}

/** Another connection has the same locks as another process. It lets go only if the event loop still turns. */
function otherWriter(file: string, begin = 'begin immediate') {
  const other = new Sqlite(file)
  atEnd(() => other.close())
  other.exec(begin)
  return other
}

describe('a SQLite file that another process uses too', () => {
  test('writes wait for its lock without blocking, and reads go on', async () => {
    const file = join(scratchFolder(), 'shared.db')
    const { db, notes } = instanceOn(file)
    await notes.create({})
    const other = otherWriter(file)
    const writes = Promise.all([
      notes.create({}),
      notes.remove(null, { query: { id: 1 } }),
      transaction(db, () => notes.create({})),
    ])
    await new Promise((resolve) => setTimeout(resolve, 50))
    expect(await notes.index()).toEqual([{ id: 1 }])
    other.exec('commit')
    await writes
    expect(await notes.index()).toEqual([{ id: 2 }, { id: 3 }])
  })

  test('a write that waits past the timeout is a 503, and is not made', async () => {
    const file = join(scratchFolder(), 'shared.db')
    const { notes } = instanceOn(file, { timeout: 50 })
    await notes.index()
    const other = otherWriter(file)
    await expect(notes.create({})).rejects.toMatchObject({ code: 503 })
    other.exec('commit')
    expect(await notes.create({})).toEqual({ id: 1 })
  })

  test('opens while the other has it locked, however short the timeout', async () => {
    const file = join(scratchFolder(), 'shared.db')
    const other = otherWriter(file, 'create table early (id); begin exclusive')
    const { notes } = instanceOn(file, { timeout: 20 })
    setTimeout(() => other.exec('commit'), 200)
    expect(await notes.create({})).toEqual({ id: 1 })
    other.exec('select * from notes')
    expect(other.pragma('journal_mode', { simple: true })).toBe('wal')
  })

  test('processes that start at the same moment all open it, and lose no write', async () => {
    const folder = scratchFolder()
    const args = ['--import', 'tsx', join(__dirname, 'sqlite-writer.ts'), folder, '3']
    await Promise.all([1, 2, 3].map(() => promisify(execFile)(process.execPath, args)))
    for (let round = 0; round < 10; round++) {
      expect(await instanceOn(join(folder, `${round}.db`)).notes.index()).toHaveLength(3 * 10)
    }
  })
})

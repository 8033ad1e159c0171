import Sqlite from 'better-sqlite3'
import { Pool } from 'pg'
import type { NewTodo, Todo } from './work'

interface Driver {
  get(id: string): Todo | undefined | Promise<Todo | undefined>
  add(id: string, todo: NewTodo): Todo | Promise<Todo>
}

/** Prepared statements on the driver itself. */
export function rawDriver(url: string, table: string): Driver {
  const columns = 'id, text, done, priority, "createdAt", tenant'
  if (url.startsWith('sqlite:')) {
    const db = new Sqlite(url.slice('sqlite:'.length))
    db.pragma('journal_mode = WAL')
    const select = db.prepare<[string], Todo>(`select ${columns} from ${table} where id = ?`)
    const insert = db.prepare<unknown[], Todo>(
      `insert into ${table} (${columns}) values (?, ?, ?, ?, ?, ?) returning ${columns}`,
    )
    const read = (row: Todo): Todo => ({ ...row, done: Boolean(row.done), createdAt: new Date(row.createdAt) })
    return {
      get(id) {
        const row = select.get(id)
        return row && read(row)
      },
      add: (id, { text, done, priority, createdAt, tenant }) =>
        read(insert.get(id, text, Number(done), priority, createdAt.toISOString(), tenant)!),
    }
  }
  const pool = new Pool({ connectionString: url })
  const one = async (name: string, text: string, values: unknown[]): Promise<Todo> =>
    (await pool.query<Todo>({ name, text, values })).rows[0]
  const select = `select ${columns} from ${table} where id = $1`
  const insert = `insert into ${table} (${columns}) values ($1, $2, $3, $4, $5, $6) returning ${columns}`
  return {
    get: (id) => one('get', select, [id]),
    add: (id, { text, done, priority, createdAt, tenant }) =>
      one('add', insert, [id, text, done, priority, createdAt, tenant]),
  }
}

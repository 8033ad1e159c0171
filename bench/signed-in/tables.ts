import type { AddressInfo } from 'node:net'
import { connect } from 'alula/sql'
import { sql } from 'kysely'
import { makeApp } from './app'
import { fillingStatements, idOf, schema, userCount } from './data'

/** Has Alula make the tables, and fills them unless they were kept. Gives each user's token. */
export async function makeTables(url: string): Promise<string[]> {
  const db = connect(url)
  await sql.raw(`create schema if not exists ${schema}`).execute(db)
  // A log-in by password takes a tenth of a second. This strategy gives the same tokens, and no contender has it.
  const app = makeApp(db, { attempts: false, strategies: { byId: { login: ({ id }) => id as string } } })
  try {
    const { port } = (await app.listen(0)).address() as AddressInfo
    const users = app.service('users')
    const isFilled = (await users.index({ query: { $limit: 1 }, paginate: false })).length > 0
    if (!isFilled) {
      const { id, password } = await users.create({ email: 'first@example.com', password: 'not a real password' })
      await users.remove(id as string)
      for (const statement of fillingStatements(password as string)) {
        await sql.raw(statement).execute(db)
      }
    }
    await sql.raw(`vacuum analyze ${['users', 'projects', 'tasks', 'comments'].map(inSchema).join()}`).execute(db)
    const tokens: string[] = []
    while (tokens.length < userCount) {
      const answer = await fetch(`http://127.0.0.1:${port}/authentication`, {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify({ strategy: 'byId', id: idOf(tokens.length) }),
      })
      tokens.push(((await answer.json()) as { accessToken: string }).accessToken)
    }
    return tokens
  } finally {
    await app.close()
    await db.destroy()
  }
}

const inSchema = (table: string): string => `${schema}.${table}`

export async function dropTables(url: string): Promise<void> {
  const db = connect(url)
  await sql.raw(`drop schema if exists ${schema} cascade`).execute(db)
  await db.destroy()
}

// A process of its own, so that a full heap ends it.
import type { AddressInfo } from 'node:net'
import { createApp, Field, TypedService } from 'alula'
import { connect, SqlService } from 'alula/sql'
import { sql } from 'kysely'

class Row {
  @Field({ type: Number }) id!: number
  @Field({ type: String }) text!: string
  @Field({ type: Boolean }) done!: boolean
}

async function main() {
  const db = connect(process.env.DATABASE_URL!)
  const [rows, wide] = process.env.TABLES!.split(' ') as [string, string]
  const page = JSON.stringify('x'.repeat(750_000))
  const app = createApp()
    .use('/rows', new TypedService(Row, new SqlService({ db, table: rows })))
    .use('/wide', new TypedService(Row, new SqlService({ db, table: wide })))
    .get('/page', () => JSON.parse(page))
    .post('/slow', () => new Promise(() => {}))
  const server = await app.listen(0)
  const fill = async (table: string, text: string, doublings: number) => {
    await sql`insert into ${sql.id(table)} (text, done) values (${text}, true)`.execute(db)
    for (let done = 0; done < doublings; done++) {
      await sql`insert into ${sql.id(table)} (text, done) select text, done from ${sql.id(table)}`.execute(db)
    }
  }
  await fill(rows, 'x'.repeat(100), 18)
  await fill(wide, 'x'.repeat(600_000), 9)
  console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`)
}

void main()
setTimeout(() => process.exit(1), 300_000).unref()

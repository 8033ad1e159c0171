import { BelongsTo, Field, Model, type Related } from 'alula'
import { SqlService } from 'alula/sql'
import { sql } from 'kysely'
import { loggedApp, serve } from '../../support/serve'
import { onEveryDatabase } from '../../support/stores'

class Member {
  @Field({ type: Number }) id!: number
}

class Loan {
  @Field({ type: Number }) id!: number
  @Field({ type: Number }) memberId?: number
  @BelongsTo('members', 'memberId') member?: Related<Member>
}

@Model(Member)
class Members extends SqlService<Member> {}

@Model(Loan)
class Loans extends SqlService<Loan> {}

onEveryDatabase('a table of children', ({ db, table, url }) => {
  async function start(name: string) {
    const { app, logs } = loggedApp()
    const mounted = app
      .use('/members', new Members({ db, table: table() }))
      .use('/loans', new Loans({ db, table: name }))
    await serve(mounted)
    await mounted.service('members').create({})
    return { loans: mounted.service('loans'), logs }
  }

  test('gets an integer column for a numeric key', async () => {
    const name = table()
    const { loans } = await start(name)
    const made = (await db.introspection.getTables()).find((one) => one.name === name)
    expect(made?.columns.find((column) => column.name === 'memberId')?.dataType).toMatch(/int/i)
    await expect(loans.create({ memberId: 1.5 })).rejects.toThrow(/memberId.*(whole|integer)/)
  })

  test('opens with a floating-point column for the key', async () => {
    const name = table()
    await db.schema
      .createTable(name)
      .addColumn('id', 'integer', (column) => column.primaryKey())
      .addColumn('memberId', 'double precision')
      .execute()
    await db.insertInto(name).values({ id: 1, memberId: 1 }).execute()
    const { loans } = await start(name)
    const found = await loans.index({ query: { member: { $is: { id: 1 } }, $include: { member: true } } })
    expect(found).toEqual([{ id: 1, memberId: 1, member: { id: 1 } }])
  })

  if (url.startsWith('mysql')) {
    test.each([
      ['MyISAM', 1],
      ['InnoDB', 0],
    ])('with the engine %s earns %d warnings', async (engine, count) => {
      const name = table()
      await sql.raw(`create table ${name} (id bigint primary key auto_increment) engine = ${engine}`).execute(db)
      const { logs } = await start(name)
      expect(logs.filter(({ msg }) => /engine .* not atomic/.test(msg))).toHaveLength(count)
    })
  }
})

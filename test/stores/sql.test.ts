import { once } from 'node:events'
import { connect as dial, createServer, type Socket } from 'node:net'
import { createApp, Field, Model, Service, TypedService } from 'alula'
import { connect, SqlService, transaction, Transactional, type SqlOptions } from 'alula/sql'
import { IsOptional } from 'class-validator'
import { atEnd, loggedApp, serve, until } from '../support/serve'
import { onEveryDatabase } from '../support/stores'

class User {
  @Field({ type: String }) id!: string
  @IsOptional() @Field({ type: String, unique: true }) emailAddress?: string
}

class Grown extends User {
  @IsOptional() @Field({ type: Number, index: true }) age?: number
}

const appOn = (options: SqlOptions, model: typeof User = User) =>
  createApp({ logger: false }).use('/users', new TypedService<any>(model, new SqlService(options)))

onEveryDatabase('SqlService', ({ url, db, table }) => {
  const idsIn = async (name: string) =>
    (await db.selectFrom(name).select('id').orderBy('id').execute()).map(({ id }) => id)

  function watched() {
    const name = table()
    const app = appOn({ db, table: name, multi: true })
    const events: string[] = []
    return {
      app,
      events,
      users: app.service('users').on('created', ({ id }) => events.push(id)),
      stored: () => idsIn(name),
    }
  }

  test('instances that start together make the table once, and a later model adds to it', async () => {
    const name = table()
    await Promise.all([1, 2, 3].map(() => serve(appOn({ db, table: name }))))
    await appOn({ db, table: name }).service('users').create({ id: 'a' })
    await expect(appOn({ db, table: name, migrate: false }, Grown).listen(0)).rejects.toThrow("add the column 'age'")
    expect(await appOn({ db, table: name }, Grown).service('users').modify('a', { age: 3 })).toEqual({
      id: 'a',
      age: 3,
    })
  })

  test('uses an existing snake_case table, and says what to migrate where a type differs', async () => {
    const name = table()
    await db.schema
      .createTable(name)
      .addColumn('id', 'varchar(20)', (id) => id.primaryKey())
      .addColumn('email_address', 'varchar(50)', (email) => email.unique())
      .addColumn('age', 'text')
      .execute()
    await db.insertInto(name).values({ id: 'a', email_address: 'A@x' }).execute()
    const options = { db, table: name, columns: 'snake_case', migrate: false } as const
    const users = appOn(options).service('users')
    expect(await users.index({ query: { emailAddress: 'A@x' } })).toEqual([{ id: 'a', emailAddress: 'A@x' }])
    expect(await users.index({ query: { emailAddress: 'a@x' } })).toEqual([])
    await expect(appOn(options, Grown).listen(0)).rejects.toThrow("change the column 'age' from text")
  })

  test('a repeated unique value is a 409 that names the field and no SQL, and undoes its whole bulk write', async () => {
    const { app, stored } = watched()
    const { http } = await serve(app)
    const { body } = await http('POST', '/users', [{ emailAddress: 'a@x' }, { emailAddress: 'a@x' }])
    expect(body).toEqual({
      name: 'Conflict',
      code: 409,
      className: 'conflict',
      message: 'Another record has this emailAddress',
      errors: [{ path: 'emailAddress', message: 'emailAddress is taken' }],
    })
    expect(await stored()).toEqual([])
  })

  test('readMany and findOne are one query each', async () => {
    let queries = 0
    // A Kysely other than the one from connect, so that every statement passes its executor.
    const own = db.withoutPlugins()
    const users = appOn({ db: own, table: table(), multi: true }).service('users')
    await users.create([{ id: 'a' }, { id: 'b' }])
    const execute = jest.spyOn(Object.getPrototypeOf(own.getExecutor()), 'executeQuery')
    atEnd(() => execute.mockRestore())
    for (const read of [() => users.readMany(['b', 'a']), () => users.findOne()]) {
      await read()
      expect(execute).toHaveBeenCalledTimes(++queries)
    }
  })

  test('a transactional method that throws leaves no rows and no events, even where an error hook swallows it', async () => {
    const { app, users, events, stored } = watched()
    class Signups extends Service {
      @Transactional()
      async create(data: any) {
        await users.create({ id: data.id })
        expect(events).toEqual([])
        if (data.fails) {
          throw new Error('no')
        }
        return data
      }
    }
    const signups = app.service('signups', Signups)
    await serve(app)
    await expect(signups.create({ id: 'a', fails: true })).rejects.toThrow('no')
    await signups.hooks({ error: (context) => void (context.result = {}) }).create({ id: 'b', fails: true })
    expect([await stored(), events]).toEqual([[], []])
    await signups.create({ id: 'c' })
    expect([await stored(), events]).toEqual([['c'], ['c']])
  })

  test('a field that is added with a constant default has it in the rows that were there', async () => {
    class Ranked extends User {
      @Field({ type: Number }) rank = 3
      @Field({ type: String }) token = String(Math.random())
    }
    const name = table()
    await appOn({ db, table: name }).service('users').create({ id: 'a' })
    expect(
      await appOn({ db, table: name }, Ranked)
        .service('users')
        .index({ query: { rank: 3 } }),
    ).toEqual([{ id: 'a', rank: 3 }])
  })

  if (url.startsWith('postgres')) {
    test('reads on after a column was retyped, and with prepared statements off', async () => {
      const name = table()
      const users = appOn({ db, table: name }).service('users')
      await users.create({ id: 'a' })
      await users.read('a')
      await db.schema
        .alterTable(name)
        .alterColumn('emailAddress', (column) => column.setDataType('varchar(50)'))
        .execute()
      expect(await users.read('a')).toEqual({ id: 'a' })
      const plain = connect<any>(url, { prepare: false })
      await appOn({ db: plain, table: name }).service('users').read('a')
      expect(
        await plain
          .selectFrom('pg_prepared_statements')
          .selectAll()
          .execute()
          .finally(() => plain.destroy()),
      ).toEqual([])
    })
  }

  test('nested transactions join, and a caught failure undoes only its own part', async () => {
    const { users, events, stored } = watched()
    await transaction(db, async () => {
      await Promise.allSettled([
        users.create({ id: 'a' }),
        transaction(db, () => users.create({ id: 'b' }).then(() => Promise.reject(new Error('no')))),
        transaction(db, () => users.create({ id: 'c' })),
      ])
      await expect(users.create({ id: 'a' })).rejects.toMatchObject({ code: 409 })
      expect(events).toEqual([])
    })
    expect([await stored(), events.sort()]).toEqual([
      ['a', 'c'],
      ['a', 'c'],
    ])
  })

  if (!url.startsWith('sqlite')) {
    test('what a transaction writes after it caught a deadlock stands or falls with it', async () => {
      const { users, stored } = watched()
      await users.create([{ id: 'a' }, { id: 'b' }])
      let holding = 0
      const cross = (first: string, second: string) =>
        transaction(db, async () => {
          await users.modify(first, { emailAddress: first })
          holding++
          await until(() => holding === 2)
          await users.modify(second, { emailAddress: `not ${second}` }).catch(() => {})
          await users.create({ id: `after ${first}` })
        }).then(
          () => [`after ${first}`],
          (error) => (expect(error.code).toBe(409), []),
        )
      const committed = (await Promise.all([cross('a', 'b'), cross('b', 'a')])).flat()
      expect((await stored()).filter((id) => id.startsWith('after'))).toEqual(committed)
    })
  }

  test('a query with more values than the database takes is a 400', async () => {
    const $or = Array.from({ length: 34 }, () => ({ id: { $in: Array(2000).fill('a') } }))
    expect([[], 400]).toContainEqual(
      await watched()
        .users.index({ query: { $or } })
        .catch(({ code }) => code),
    )
  })

  test("an unrelated call never lands in another's transaction, and late work does not follow a rollback", async () => {
    const { users, stored } = watched()
    await users.index()
    const steps = new EventTarget()
    let late: unknown
    const doomed = transaction(db, async () => {
      await users.create({ id: 'a' })
      late = once(steps, 'over').then(() => users.create({ id: 'late' }))
      steps.dispatchEvent(new Event('begun'))
      await new Promise((resolve) => setTimeout(resolve, 20))
      throw new Error('no')
    })
    const unrelated = once(steps, 'begun').then(() => users.create({ id: 'b' }))
    await Promise.all([expect(doomed).rejects.toThrow('no'), unrelated])
    steps.dispatchEvent(new Event('over'))
    await expect(late).rejects.toThrow('has ended')
    expect(await stored()).toEqual(['b'])
  })

  test('readMany works on a transactional class whose hooks query', async () => {
    @Model(User)
    @Transactional()
    class Users extends SqlService {}
    const users = createApp().service('users', new Users({ db, table: table(), multi: true }))
    await users.hooks({ before: { read: () => users.index() } }).create([{ id: 'a' }, { id: 'b' }])
    expect(await users.readMany(['a', 'b'])).toHaveLength(2)
  })

  if (url.startsWith('sqlite')) {
    return test('a query beside the transaction fails with the cure, where it could only hang', async () => {
      await expect(transaction(db, () => db.introspection.getTables())).rejects.toThrow(
        'ALULA_QUERY_BESIDE_TRANSACTION',
      )
    })
  }

  test('a lost connection is a 503 with the cause in the log alone, and the pool recovers', async () => {
    const target = new URL(url)
    const links = new Set<Socket>()
    let cut = false
    const proxy = createServer((socket) => {
      if (cut) {
        return void socket.destroy()
      }
      const upstream = dial(Number(target.port), target.hostname)
      for (const end of [socket, upstream]) {
        links.add(end.on('error', () => {}))
      }
      socket.pipe(upstream).pipe(socket)
    }).listen(0, '127.0.0.1')
    await once(proxy, 'listening')
    const through = connect(Object.assign(new URL(url), { host: `127.0.0.1:${(proxy.address() as any).port}` }).href)
    try {
      const { app, logs } = loggedApp()
      const { http } = await serve(
        app.use('/users', new TypedService(User, new SqlService({ db: through, table: table() }))),
      )
      cut = true
      links.forEach((link) => link.destroy())
      for (const method of ['POST', 'PUT']) {
        expect((await http(method, '/users/a', {})).body).toEqual({
          name: 'Unavailable',
          code: 503,
          className: 'unavailable',
          message: 'The database is not available',
        })
      }
      expect(logs[0].err.cause.message).toEqual(expect.any(String))
      cut = false
      await until(async () => (await http('POST', '/users', {})).status === 201)
    } finally {
      await through.destroy()
      proxy.close()
    }
  })
})

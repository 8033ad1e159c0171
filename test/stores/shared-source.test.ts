import { Access, createApp, Field, MapService, role, TypedService } from 'alula'
import { authentication } from 'alula/auth'
import { connect, SqlService } from 'alula/sql'
import { atEnd, eventually, serve } from '../support/serve'
import { onEveryDatabase, onEveryStore } from '../support/stores'

class PublicDesk {
  @Field({ type: String }) room?: string
}
class Desk extends PublicDesk {
  @Field({ type: String }) phone?: string
}
class Person {
  @Field({ type: String }) id!: string
  @Field({ type: String }) name!: string
  @Field({ type: PublicDesk }) desk?: PublicDesk
}
class Employee {
  @Field({ type: String }) id!: string
  @Field({ type: String }) name!: string
  @Field({ type: Desk }) desk?: Desk
  @Field({ type: Number }) salary?: number
}

const employee = { id: 'ann', name: 'Ann', desk: { room: '1', phone: '555' }, salary: 100 }
const person = { id: 'ann', name: 'Ann', desk: { room: '1' } }

onEveryStore('one store under two models', (make) => {
  test.each(['the full one', 'the public one'])(
    'gives each path its own fields, with %s mounted first',
    async (first) => {
      const store = make({})
      const mounts = [['/staff', Employee] as const, ['/people', Person] as const]
      const app = createApp()
      for (const [path, model] of first === 'the full one' ? mounts : mounts.toReversed()) {
        app.use(path, new TypedService<object>(model, store))
      }
      const { http, socket, client } = await serve(
        app.get('/joined', async () => ({ by: await app.service('people').read('ann') })),
      )
      const { heard } = await socket()
      expect((await http('POST', '/staff', employee)).body).toEqual(employee)
      const list = client().service('people').live()

      expect((await http('GET', '/people')).body).toEqual([person])
      expect((await http('GET', '/joined')).body).toEqual({ by: person })
      await eventually(() => expect(list.getSnapshot()).toEqual([person]))
      for (const query of ['salary[$gt]=1', '$sort[salary]=1', '$select=salary', '$or[0][salary]=100']) {
        expect((await http('GET', `/people?${query}`)).status).toBe(400)
      }
      expect((await http('PATCH', '/people/ann', { salary: 1 })).status).toBe(400)
      expect((await http('PUT', '/people/ann', { name: 'Anne' })).body).toEqual({ id: 'ann', name: 'Anne' })
      expect((await http('GET', '/staff?salary=100')).body).toEqual([{ id: 'ann', name: 'Anne', salary: 100 }])
      expect(await heard()).toEqual([
        { eventName: 'staff::created', data: employee },
        { eventName: 'people::updated', data: { id: 'ann', name: 'Anne' } },
      ])
    },
  )
})

test('a store that is also mounted with no model gives only what the model has', async () => {
  const store = new MapService()
  const { http } = await serve(createApp().use('/raw', store).use('/people', new TypedService(Person, store)))
  await http('POST', '/raw', employee)
  expect((await http('GET', '/people/ann')).body).toEqual(person)
  await http('PUT', '/people/ann', { name: 'Anne' })
  expect((await http('GET', '/raw/ann')).body).toEqual({ id: 'ann', name: 'Anne', salary: 100 })
})

onEveryDatabase('two stores on one table', ({ db, url, table }) => {
  test("refresh each other's lists, whatever fields and names each has", async () => {
    class Renamed {
      @Field({ type: String }) id!: string
      @Field({ type: String }) label!: string
    }
    const name = table()
    const app = createApp()
      .use('/staff', new TypedService(Employee, new SqlService({ db, table: name })))
      .use('/labels', new TypedService(Renamed, new SqlService({ db, table: name, columns: { label: 'name' } })))
    const { client } = await serve(app)
    await app.service('staff').create(employee)
    let reads = 0
    app
      .service('staff')
      .hooks({ before: { index: ({ params }) => void (reads += Number(params.query!.name === 'Eve')) } })
    const live = (path: string, query: object) => client().service(path).live({ query })
    const lists = [
      live('staff', { name: 'Bo' }),
      live('staff', { salary: 100 }),
      live('labels', { label: 'Bo' }),
      live('staff', { name: 'Eve' }),
    ]
    const names = () =>
      lists.map((list) => [list.getStatus(), ...list.getSnapshot().map((row: any) => row.name ?? row.label)].join())
    await eventually(() => expect(names()).toEqual(['live', 'live,Ann', 'live', 'live']))
    await app.service('labels').modify('ann', { label: 'Bo' })
    await eventually(() => expect(names()).toEqual(['live,Bo', 'live,Bo', 'live,Bo', 'live']))
    await app.service('staff').remove('ann')
    await eventually(() => expect(names()).toEqual(['live', 'live', 'live', 'live']))
    expect(reads).toBe(1)
  })

  test('are both the users service', async () => {
    class User {
      @Field({ type: String }) id!: string
      @Field({ type: String, unique: true }) email!: string
      @Field({ type: String }) password!: string
      @Field({ type: [String], readonly: true }) roles?: string[]
    }
    class Account {
      @Field({ type: String }) id!: string
      @Field({ type: String }) email!: string
      @Field({ type: String }) secret!: string
      @Field({ type: [String] }) roles?: string[]
    }
    @Access(role('admin'))
    class ForAdmins extends TypedService<object> {}
    // A second pool of the same database, where the database can have one.
    const second = url.includes(':memory:') ? db : connect(url)
    atEnd(() => second === db || second.destroy())
    const name = table()
    const app = createApp()
      .use(
        '/accounts',
        new ForAdmins(Account, new SqlService({ db: second, table: name, columns: { secret: 'password' } })),
      )
      .configure(authentication({ secret: 's'.repeat(32) }))
      .use('/users', new ForAdmins(User, new SqlService({ db, table: name })))
    const { http, client } = await serve(app)
    const [accounts, users] = [app.service('accounts'), app.service('users')] as any[]
    await accounts.create({ id: 'root', email: ' Root@x.org', secret: 'root password', roles: ['admin'] })
    const { password: hash } = await users.read('root')
    expect(hash).toMatch(/^\$scrypt\$/)
    const admin = client()
    await admin.login({ email: 'root@x.org', password: 'root password' })

    const made = await admin.service('accounts').create({ email: 'bo@x.org', secret: hash })
    expect(made).toEqual({ id: expect.any(String), email: 'bo@x.org' })
    expect((await users.read(made.id)).password).not.toBe(hash)
    for (const [id, imported] of Object.entries({ ours: hash, bcrypt: `$2b$12$${'a'.repeat(53)}` })) {
      await accounts.create({ id, email: `${id}@x.org`, secret: imported })
      expect((await users.read(id)).password).toBe(imported)
    }
    expect(
      (await http('POST', '/authentication', { strategy: 'local', email: 'ours@x.org', password: 'root password' }))
        .status,
    ).toBe(201)

    await accounts.remove('root')
    await expect(admin.service('accounts').index()).rejects.toMatchObject({ code: 401 })
  })
})

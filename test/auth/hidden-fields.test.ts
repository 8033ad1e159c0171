import { Access, Action, createApp, Field, MapService, Service, TypedService, type App, type Params } from 'alula'
import { authentication } from 'alula/auth'
import { SqlService } from 'alula/sql'
import { loggedApp, serve } from '../support/serve'
import { onEveryDatabase } from '../support/stores'
import { onEveryTransport } from '../support/transports'

const ann = { email: 'ann@example.com', password: 'a long password' }

class Profile {
  @Field({ type: String }) city?: string
  @Field({ type: String, hidden: true }) taxId?: string
}

class User {
  @Field({ type: String }) id!: string
  @Field({ type: String }) email!: string
  @Field({ type: String }) password!: string
  @Field({ type: String, hidden: true }) plan?: string
  @Field({ type: Profile }) profile?: Profile
}

const visible = { id: 'ann', email: ann.email, profile: { city: 'Oslo' } }

async function withAnn(app: App) {
  app.configure(authentication({ secret: 's'.repeat(32) }))
  app.use('/users', new TypedService(User, new MapService()), { transports: ['rest'] })
  const users: any = app.service('users')
  await users.create({ id: 'ann', ...ann, plan: 'gold', profile: { city: 'Oslo', taxId: 'T-1' } })
  const { accessToken } = await app.service('authentication').create({ strategy: 'local', ...ann })
  return { users, headers: { authorization: `Bearer ${accessToken}` } }
}

onEveryTransport((start) => {
  test("a copy that the users' own hook made stays hidden inside another service's result", async () => {
    const app = createApp()
    const { users } = await withAnn(app)
    users.hooks({
      after: { index: (context: any) => void (context.result = context.result.map((u: any) => ({ ...u, mark: 1 }))) },
    })
    app.use('/posts', { find: async () => [{ author: (await users.index())[0] }] })
    const { call } = await start(app)
    expect(await call('posts', 'index')).toEqual({ data: [{ author: { ...visible, mark: 1 } }] })
    expect((await users.index())[0]).toBeInstanceOf(User)
  })

  test('a plain copy sends no password hash under any name, and is logged once with the cure', async () => {
    const { app, logs } = loggedApp()
    const { users } = await withAnn(app)
    const { email, ...rest } = await users.read('ann')
    const post = { rest, key: rest.password, keys: [rest.password], text: `It is ${rest.password}.` }
    const { call } = await start(app.use('/posts', { find: () => [post] }))
    logs.length = 0
    for (let time = 0; time < 2; time++) {
      expect((await call('posts', 'index')).data).toEqual([
        { rest: { id: 'ann', plan: 'gold', profile: { city: 'Oslo' } }, keys: [null], text: 'It is [hidden].' },
      ])
    }
    expect(logs.map(({ model, field }) => `${model}.${field}`)).toEqual(['User.password', 'User.plan'])
    expect(logs[0].msg).toContain('Send the record itself')
  })

  test('a spread of params.user has no hidden field, and a rule can still read one', async () => {
    @Access(({ user }) => (user as User).plan === 'gold' && (user as User).profile!.taxId === 'T-1')
    class Me extends Service {
      @Action() spread(_: unknown, { user }: Params) {
        return { ...user, profile: { ...(user as User).profile } }
      }
    }
    const app = createApp().use('/me', Me)
    const { headers } = await withAnn(app)
    const { as } = await start(app)
    expect(await (await as(headers))('me', 'spread')).toEqual({ data: visible })
  })

  test("a log-in sends no hidden field after a spread in the users' read hook", async () => {
    const app = createApp()
    const { users } = await withAnn(app)
    users.hooks({ after: { read: (context: any) => void (context.result = { ...context.result }) } })
    const { call } = await start(app)
    expect((await call('authentication', 'create', { data: { strategy: 'local', ...ann } })).data.user).toEqual(visible)
  })
})

onEveryDatabase('params.user in an Object field', ({ db, table }) => {
  test('is stored without its hidden fields', async () => {
    class Audit {
      @Field({ type: Object }) by?: object
    }
    const app = createApp().use('/audits', new TypedService(Audit, new SqlService({ db, table: table() })))
    app.service('audits').hooks({ before: { create: ({ data, params }) => void (data!.by = params.user) } })
    const { headers } = await withAnn(app)
    const { http } = await serve(app)
    expect((await http('POST', '/audits', {}, headers)).body.by).toEqual(visible)
    expect((await http('GET', '/audits')).body[0].by).toEqual(visible)
  })
})

test("another program's hash leaves by no plain copy either", async () => {
  const app = createApp()
  await withAnn(app)
  const password = `$2b$12$${'a'.repeat(53)}`
  const { http } = await serve(app.get('/copy', () => ({ id: 1, password, example: password })))
  expect((await http('GET', '/copy')).body).toEqual({ id: 1, example: password })
})

test("a copy is not reshaped again by its model's toJSON or its dates, and still hides its fields", async () => {
  class Card {
    @Field({ type: Date }) at?: Date
    @Field({ type: String, hidden: true }) pin?: string
    toJSON() {
      return 'reshaped'
    }
  }
  const app = createApp().use('/cards', new TypedService(Card, new MapService()))
  const cards: any = app.service('cards')
  await cards.create({ id: 'a', at: new Date(), pin: '1234' })
  cards.hooks({ after: (context: any) => void (context.result = { ...context.result, at: '2024-01-01' }) })
  const { http } = await serve(app.get('/wrapped', async () => ({ card: await cards.read('a') })))
  expect((await http('GET', '/wrapped')).body).toEqual({ card: { id: 'a', at: '2024-01-01' } })
})

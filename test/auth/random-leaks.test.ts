// Random hooks copy, spread, nest and map records, on each route by which a record reaches a client.
import { once } from 'node:events'
import {
  Action,
  BadRequest,
  createApp,
  Field,
  MapService,
  Model,
  rest,
  TypedService,
  type HookContext,
  type Params,
} from 'alula'
import { authentication } from 'alula/auth'
import { graphql } from 'alula/graphql'
import { primus } from 'alula/primus'
import { socketio } from 'alula/socketio'
import { WebSocket } from 'ws'
import { openWire, wires } from '../faults/wires'
import { seeded } from '../support/random'
import { atEnd, serve } from '../support/serve'

class Vault {
  @Field({ type: String }) label?: string
  @Field({ type: String, hidden: true }) pin?: string
}

class User {
  @Field({ type: String }) id!: string
  @Field({ type: String }) email!: string
  @Field({ type: String }) password!: string
  @Field({ type: String, hidden: true }) plan?: string
  @Field({ type: [Vault] }) vaults?: Vault[]
}

class Post {
  @Field({ type: String }) id!: string
  @Field({ type: String, hidden: true }) draft?: string
  @Field({ type: User }) author?: User
  @Field({ type: Object }) extra?: object
}

type Change = (value: any) => any

/** Each gives a record in place of the one that its service gave. */
const copies: Change[] = [
  (record) => record,
  (record) => ({ ...record }),
  (record) => ({ ...record, initials: 'A' }),
  ({ email, ...others }) => others,
  (record) => structuredClone(record),
  (record) => JSON.parse(JSON.stringify(record)),
  (record) => Object.fromEntries(Object.entries(record).reverse()),
  (record) => Object.assign(Object.create(null), record),
]

/** Each puts a value inside another. */
const nests: Change[] = [
  (value) => ({ inner: value }),
  (value) => ({ list: [0, [value]] }),
  (value) => ({ total: 1, limit: 1, skip: 0, data: [value] }),
  (value) => ({ inner: { toJSON: () => ({ value }) } }),
  (value) =>
    new (class Envelope {
      contents = value
    })(),
]

/** Each takes a user's hash out of its record, so that only its looks can give it away. */
const hashRoutes: Change[] = [
  ({ id, password }) => ({ id, password }),
  ({ password }) => ({ renamed: password }),
  ({ password }) => [password],
  ({ password }) => JSON.stringify({ password }),
  ({ password }) => ({ toJSON: () => password }),
]

const login = { strategy: 'local', email: 'ann@example.com', password: 'password' }

test.each([1, 2])('with seed %i, no hidden value is in any byte that a client is sent', async (seed) => {
  const { below, pick } = seeded(seed)
  const some = (changes: Change[], value: unknown, least = 0) =>
    Array.from({ length: least + below(3) }, () => pick(changes)).reduce((last, change) => change(last), value)
  const copyResult = (context: HookContext<any>) => {
    const copy = (record: unknown) => some(copies, record)
    context.result = Array.isArray(context.result) ? context.result.map(copy) : copy(context.result)
  }
  /** A user, from any place where server code finds one, somewhere inside a value. */
  const secretive = async (params?: Params) => {
    const user = await pick([
      () => app.service('users').read('ann'),
      () => app.service('users').findOne(),
      async () => (await app.service('users').readMany(['ann']))[0],
      () => app.service('mapped').read('ann'),
    ])()
    const own = params?.user && some(copies, params.user)
    return some(nests, { user, own, hash: pick(hashRoutes)(await app.service('users').read('ann')) }, 1)
  }

  @Model(Post)
  class Posts extends MapService<Post> {
    events = ['noted']
    @Action() exposed(_: unknown, params: Params) {
      return secretive(params)
    }
    @Action() async fails(_: unknown, params: Params) {
      const { password } = await app.service('users').read('ann')
      throw new BadRequest(`No: ${password}`, { data: await secretive(params) })
    }
    @Action() answeredByMiddleware() {}
    async updated(record: Post, params: Params) {
      return { ...record, extra: await secretive(params) }
    }
  }

  const users = new TypedService(User, new MapService())
  const app: any = createApp({ logger: false })
    .configure(authentication({ secret: 's'.repeat(32), attempts: false }))
    .configure(socketio())
    .configure(primus())
    .configure(graphql())
    .configure(
      rest(async (req, res) => (req.headers['x-format'] ? { data: res.data, more: await secretive() } : undefined)),
    )
    .use('/users', users)
    .use(
      '/mapped',
      users.map(
        (user) => ({ ...user }),
        (user) => user,
      ),
      { transports: ['rest'] },
    )
    .use(
      '/posts',
      async (req, res) => req.action !== 'answeredByMiddleware' || res.send(await secretive(req.serviceParams)),
    )
    .use('/posts', Posts)
    .get('/plain', (req) => secretive(req.serviceParams))
  await app
    .service('users')
    .create({ id: 'ann', ...login, strategy: undefined, plan: 'HIDDEN', vaults: [{ label: 'SHOWN', pin: 'HIDDEN' }] })
  app
    .service('users')
    .hooks({ after: copyResult, around: async (context: any, next: any) => (await next(), copyResult(context)) })
  app.service('posts').hooks({
    before: { create: ({ data }: any) => void (data.draft = 'HIDDEN') },
    async after(context: HookContext<any>) {
      if (context.action === 'exposed') {
        return
      }
      copyResult(context)
      for (const post of [context.result].flat()) {
        // A plain copy is safe in a field that is declared with its model.
        post.author = some(copies, await app.service('users').read('ann'))
        post.extra = await secretive(context.params)
      }
      if (below(3) === 0 && !Array.isArray(context.result)) {
        // Not a deep copy, which would make a plain copy of the user too: docs/security.md says why that stays open.
        context.dispatch = some(copies.slice(0, 4), context.result)
      }
    },
  })
  app.on('connection', (connection: any) => app.channel('all').join(connection))
  app.service('posts').publish('removed', async () => app.channel('all').send({ extra: await secretive() }))

  const { url, http } = await serve(app)
  const sent: Record<string, string[]> = {}
  const keep = (route: string, text: string) => (sent[route] ??= []).push(text)
  const { body } = await http('POST', '/authentication', login)
  keep('log-in', JSON.stringify(body))
  const headers = { authorization: `Bearer ${body.accessToken}` }
  const sockets = []
  for (const protocol of Object.keys(wires) as (keyof typeof wires)[]) {
    const wire = await openWire(url, protocol)
    wire.ws.on('message', (bytes) => keep(protocol, String(bytes)))
    sockets.push(wire)
  }
  const [own, io, spark, gql] = sockets as [any, any, any, any]
  const jwt = JSON.stringify({ strategy: 'jwt', accessToken: body.accessToken })
  await Promise.all([own, io, spark].map((wire) => wire.ask('authentication::create', jwt)))
  own.ws.send('{"type":"listen","ref":1}')
  for (const path of ['posts', 'users']) {
    own.ws.send(`{"type":"subscribe","ref":"${path}","eventName":"${path}::index"}`)
  }
  const fields = '{ id extra author { id vaults { label } } }'
  for (const id of ['Created', 'Modified', 'Updated', 'Removed']) {
    gql.ws.send(JSON.stringify({ type: 'subscribe', id, payload: { query: `subscription { post${id} ${fields} }` } }))
  }
  await own.ask('posts::index', '0')
  const { cursor } = JSON.parse(sent.websocket!.find((frame) => frame.startsWith('{"ref":1,'))!).data

  for (let round = 0; round < 12; round++) {
    const path = `/posts/${round}`
    const requests: [string, string, object?][] = [
      ['POST', '/posts', { id: String(round) }],
      ['PATCH', path, {}],
      ['PUT', path, {}],
      ...[path, '/posts', `${path}?$select=extra`, '/users', '/mapped/ann', '/plain'].map((one): [string, string] => [
        'GET',
        one,
      ]),
      ...['exposed', 'fails', 'answeredByMiddleware'].map((name): [string, string] => ['POST', `/posts/${name}`]),
      ['POST', '/graphql', { query: `{ posts { data ${fields} } }` }],
      ['POST', '/graphql', { query: 'mutation { postsExposed postsFails }' }],
    ]
    for (const [method, target, data] of requests) {
      const answer = await http(method, target, data, below(3) ? headers : { ...headers, 'x-format': '1' })
      expect(answer.status).toBeLessThan(500)
      keep(`${method} ${target.replace(/\d+/, 'N')}`, JSON.stringify([answer.body, [...answer.headers]]))
    }
    app.service('posts').emit('noted', await secretive())
    for (const name of [
      'posts::exposed',
      'posts::fails',
      'posts::answeredByMiddleware',
      'posts::index',
      'users::index',
    ]) {
      await Promise.all([own, io, spark].map((wire) => wire.ask(name, '{}')))
    }
    await http('DELETE', path)
  }
  const returning = new WebSocket(`${url}/ws`, { headers }).on('message', (bytes) => keep('catch-up', String(bytes)))
  atEnd(() => returning.terminate())
  await once(returning, 'open')
  returning.send(JSON.stringify({ type: 'listen', ref: 1, cursor }))
  while (!sent['catch-up']?.at(-1)!.includes('"resumed":true')) {
    await once(returning, 'message')
  }

  for (const [route, texts] of Object.entries(sent)) {
    // Each route did carry the user, so that a silent one cannot pass.
    expect([route, texts.some((text) => text.includes('SHOWN'))]).toEqual([route, true])
    expect([route, texts.filter((text) => /HIDDEN|\$scrypt\$/.test(text))]).toEqual([route, []])
  }
  expect(Object.keys(sent)).toEqual(expect.arrayContaining([...Object.keys(wires), 'catch-up']))
})

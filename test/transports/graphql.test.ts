import { once } from 'node:events'
import {
  Access,
  Action,
  createApp,
  Field,
  MapService,
  Model,
  owner,
  Providers,
  TypedService,
  type App,
  type AppOptions,
  type Params,
} from 'alula'
import { graphql, type GraphQLOptions } from 'alula/graphql'
import { IsInt, IsOptional, IsString, MinLength } from 'class-validator'
import Fastify from 'fastify'
import { buildClientSchema, getIntrospectionQuery, printSchema } from 'graphql'
import { createClient, type Client } from 'graphql-ws'
import { WebSocket } from 'ws'
import { loggedApp, serve, until } from '../support/serve'

class Author {
  @Field({ type: String }) name?: string
  @Field({ type: String, hidden: true }) pin?: string
}

class Todo {
  @IsString() @MinLength(2) title!: string
  @IsOptional() @IsInt() rank?: number
  @Field({ type: Date }) due?: Date
  @Field({ type: BigInt }) views?: bigint
  @Field({ type: Author }) author?: Author
  @Field({ type: String, hidden: true }) secret?: string
  @Field({ type: String, readonly: true }) stamp?: string
}

class Note {
  @IsString() text!: string
  @IsString() userId!: string
}

@Model(Todo)
class Todos extends MapService<Todo> {
  events = ['pinged']

  @Action({ method: 'GET' })
  via(_data: unknown, params: Params) {
    return { graphql: params.provider === Providers.graphql, query: params.query }
  }

  @Action()
  echo(data: unknown) {
    return data
  }
}

@Model(Note)
@Access(owner('userId'))
class Notes extends MapService<Note> {}

const clients: Client[] = []
afterEach(() => Promise.all(clients.splice(0).map(async (client) => client.dispose())))

async function start(app: App, options?: GraphQLOptions) {
  const served = await serve(app.configure(graphql(options)))
  const url = served.url.replace('http', 'ws') + '/graphql'
  const post = (query: string, variables?: object, headers?: Record<string, string>) =>
    served.http('POST', '/graphql', { query, variables }, headers)
  const ask = async (...args: Parameters<typeof post>) => (await post(...args)).body

  function connect(connectionParams?: Record<string, unknown>) {
    const client = createClient({ url, webSocketImpl: WebSocket, connectionParams, retryAttempts: 0 })
    clients.push(client)
    const ask = (query: string) =>
      client
        .iterate({ query })
        .next()
        .then(
          ({ value }): any => value,
          (errors) => ({ errors }),
        )
    /** The round trip makes sure that the subscription stands. */
    async function subscribe(query: string) {
      const heard: any[] = []
      const sink = {
        next: ({ data }: any) => heard.push(data),
        error: (error: any) => heard.push(error),
        complete() {},
      }
      const stop = client.subscribe({ query }, sink)
      await ask('{ __typename }')
      return { heard, stop }
    }
    return { ask, subscribe }
  }

  async function rawSocket() {
    const ws = new WebSocket(url, 'graphql-transport-ws')
    await once(ws, 'open')
    ws.send('{"type":"connection_init"}')
    await once(ws, 'message')
    return ws
  }

  return { ...served, wsUrl: url, post, ask, connect, rawSocket }
}

const todosApp = (options?: AppOptions, store = {}) => loggedApp(options).app.use('todos', new Todos(store))
const refused = (code: number, message: string | RegExp = /./) => [
  expect.objectContaining({ message: expect.stringMatching(message), extensions: expect.objectContaining({ code }) }),
]

describe('the schema', () => {
  async function schemaOf(app: App, options?: GraphQLOptions) {
    return buildClientSchema((await (await start(app, options)).ask(getIntrospectionQuery())).data)
  }
  const fields = (type: any) => Object.keys(type.getFields())

  test('names each method and event', async () => {
    const schema = await schemaOf(todosApp({}, { multi: true }), { maxDepth: 2 })
    expect(fields(schema.getQueryType())).toEqual(['todos', 'todo', 'todosVia'])
    expect(fields(schema.getMutationType()).join(' ')).toBe(
      'createTodo createTodos modifyTodo modifyTodos updateTodo removeTodo removeTodos todosEcho',
    )
    expect(fields(schema.getSubscriptionType()).join(' ')).toBe(
      'todoCreated todoModified todoUpdated todoRemoved todoPinged',
    )
  })

  test('has a hidden field only as input, and a readonly one never as input', async () => {
    const schema = await schemaOf(todosApp())
    const having = (name: string) =>
      Object.values(schema.getTypeMap())
        .filter((type) => 'getFields' in type && name in type.getFields())
        .map(String)
    expect(having('secret')).toEqual(['TodoInput'])
    expect(having('pin')).toEqual(['AuthorInput'])
    expect(having('stamp').sort()).toEqual(['Todo', 'TodoFilter', 'TodoSort'])
  })

  test('leaves out what has no model, is not exposed or is on other transports', async () => {
    const app = createApp()
      .use('todos', new Todos(), { methods: ['create'] })
      .use('notes', new Notes(), { transports: ['rest'] })
      .use('plain', new MapService())
    const schema = await schemaOf(app)
    expect(fields(schema.getQueryType())).toEqual(['_'])
    expect(fields(schema.getMutationType())).toEqual(['createTodo'])
    expect(printSchema(schema)).not.toMatch(/note|plain/i)
  })

  test('takes other names where two services share a model', async () => {
    const app = todosApp().use('old-todos', new Todos())
    const schema = await schemaOf(app, { names: { '/old-todos': { one: 'oldTodo' } } })
    expect(fields(schema.getQueryType())).toEqual(expect.arrayContaining(['todo', 'oldTodo', 'oldTodos']))
  })

  class TodoPage {
    @IsString() text!: string
  }
  class Odd {
    @IsString() 'first-name'!: string
  }
  const typed = (model: new () => object) => new TypedService(model, new MapService())

  test.each<[string, () => App, RegExp, GraphQLOptions?]>([
    ['a field twice', () => todosApp().use('old', new Todos()), /'old' needs .*'todo'.*NAME_TAKEN/],
    ['a type twice', () => todosApp().use('pages', typed(TodoPage)), /'TodoPage'.*NAME_TAKEN/],
    ['a parameter named id', () => createApp().use('a/:id/b', new Todos()), /:id of.*NAME_TAKEN/],
    ['a name that GraphQL lacks', () => createApp().use('odds', typed(Odd)), /Odd.first-name.*BAD_NAME/],
    ['no model', () => createApp().use('a', new MapService()), /NO_MODELS/],
    ['names for no service', todosApp, /UNKNOWN_OPTION/, { names: { tods: {} } }],
  ])('stops the start for %s', async (_, make, message, options = {}) => {
    await expect(make().configure(graphql(options)).listen(0)).rejects.toThrow(message)
  })

  test('refuses bad options', () => {
    expect(() => graphql({ maxDepth: 0 })).toThrow(/BAD_LIMIT/)
    expect(() => graphql({ depth: 1 } as GraphQLOptions)).toThrow(/UNKNOWN_OPTION/)
  })
})

describe('over HTTP', () => {
  test('writes and reads a record, and loses no digit', async () => {
    const app = todosApp()
    const { ask } = await start(app)
    const data = `{ title: "ab", rank: 1700000000000, views: 9007199254740993, due: "2030-01-02T03:04:05Z",
      secret: "s", author: { name: "Ann", pin: "1" } }`
    const { createTodo } = (await ask(`mutation { createTodo(data: ${data}) { id rank views due author { name } } }`))
      .data
    const { id } = createTodo
    expect(createTodo).toEqual({
      id,
      rank: 1700000000000,
      views: '9007199254740993',
      due: '2030-01-02T03:04:05.000Z',
      author: { name: 'Ann' },
    })
    expect(await app.service('todos').read(id)).toMatchObject({ secret: 's', views: 9007199254740993n })
    const writes = `mutation ($id: ID!) {
      modifyTodo(id: $id, data: { rank: 2 }) { title rank }
      updateTodo(id: $id, data: { title: "cd" }) { title rank }
      removeTodo(id: $id) { title } }`
    expect((await ask(writes, { id })).data).toEqual({
      modifyTodo: { title: 'ab', rank: 2 },
      updateTodo: { title: 'cd', rank: null },
      removeTodo: { title: 'cd' },
    })
    expect(await ask(`{ todo(id: "${id}") { id } todos { total data { id } } }`)).toMatchObject({
      data: { todo: null, todos: { total: null, data: [] } },
      errors: [{ path: ['todo'], extensions: { name: 'NotFound', code: 404, className: 'not-found' } }],
    })
  })

  test('filters, sorts, pages and writes in bulk', async () => {
    const { ask } = await start(todosApp({}, { multi: true, paginate: { default: 2, max: 9 } }))
    const data = [1, 2, 2, 3].map((rank, at) => ({ title: `t${at}`, rank }))
    await ask('mutation ($data: [TodoInput!]!) { createTodos(data: $data) { id } }', { data })
    const titles = async (args: string) =>
      (await ask(`{ todos(${args}) { data { title } } }`)).data.todos.data.map(({ title }: Todo) => title)
    expect((await ask('{ todos(skip: 1) { total limit skip } }')).data.todos).toEqual({ total: 4, limit: 2, skip: 1 })
    expect(await titles('sort: [{ rank: DESC }, { title: DESC }], limit: 9')).toEqual(['t3', 't2', 't1', 't0'])
    expect(await titles('filter: { OR: [{ rank: { gt: 2 } }, { title: { like: "%0" } }] }')).toEqual(['t0', 't3'])
    expect(await titles('filter: { rank: { eq: 2, ne: 2 } }')).toEqual([])
    expect(await titles('filter: { AND: [{ rank: { in: [2] } }, { title: { ne: "t1" } }] }')).toEqual(['t2'])
    expect((await ask('mutation { modifyTodos(filter: {}, data: { rank: 1 }) { id } }')).errors).toEqual(refused(403))
    const bulk = `mutation { modifyTodos(filter: { rank: { eq: 2 } }, data: { rank: 7 }) { rank }
      removeTodos(filter: { rank: { lt: 7 } }) { title } }`
    expect((await ask(bulk)).data).toEqual({
      modifyTodos: [{ rank: 7 }, { rank: 7 }],
      removeTodos: [{ title: 't0' }, { title: 't3' }],
    })
  })

  test.each([
    '{ todos(filter: { title: {} }) { total } }',
    '{ todos(filter: { title: null }) { total } }',
    '{ todos(filter: { rank: { eq: "x" } }) { total } }',
    '{ todos(sort: { title: ASC, rank: ASC }) { total } }',
    '{ todos(query: { secret: "s" }) { total } }',
    '{ todos(query: { title: "a" }, filter: { title: { eq: "b" } }) { total } }',
    'mutation { removeTodo(id: "null", query: { title: "ab" }) { id } }',
  ])('refuses the arguments of %s', async (query) => {
    const { ask } = await start(todosApp({}, { multi: true }))
    expect((await ask(query)).errors).toEqual(refused(400))
  })

  test('calls exposed methods, with its provider', async () => {
    const { ask, connect } = await start(todosApp())
    const expected = { data: { todosVia: { graphql: true, query: { a: 1 } } } }
    expect(await ask('{ todosVia(query: { a: 1 }) }')).toEqual(expected)
    expect(await connect().ask('{ todosVia(query: { a: 1 }) }')).toEqual(expected)
    expect(await ask('mutation { todosEcho(data: [1, { b: null }]) }')).toEqual({
      data: { todosEcho: [1, { b: null }] },
    })
  })

  test("gives REST's error body, and keeps the server's own faults to the log", async () => {
    const { app, logs } = loggedApp()
    app.use('todos', new Todos())
    app.service('todos').hooks({
      before: { read: () => Promise.reject(new Error('private')) },
      after: { index: (context: any) => void (context.result = [{ title: { private: 1 } }]) },
    })
    const { ask, http } = await start(app)
    const { errors } = await ask('mutation { createTodo(data: { title: "a" }) { id } }')
    expect(errors[0].extensions).toEqual((await http('POST', '/todos', { title: 'a' })).body)
    for (const query of ['{ todo(id: 1) { id } }', '{ todos { data { title } } }']) {
      const answer = await ask(query)
      expect(answer.errors).toEqual(refused(500))
      expect(JSON.stringify(answer)).not.toContain('private')
      expect(logs.pop().err.message).toContain('private')
    }
  })

  test('takes a query by GET, and refuses bad requests', async () => {
    const { http, post } = await start(todosApp({ limits: { bodyBytes: 200 } }))
    const get = (search: Record<string, string>) => http('GET', `/graphql?${new URLSearchParams(search)}`)
    const query = 'query ($n: Int) { todos(limit: $n) { total } }'
    expect((await get({ query, variables: '{"n":1}' })).body).toEqual({ data: { todos: { total: null } } })
    for (const [status, answer] of [
      [405, await get({ query: 'mutation { todosEcho }' })],
      [400, await get({ query, variables: '{' })],
      [400, await post(query, { n: 'x' })],
      [400, await post('{')],
      [400, await post('{ todos { data { secret } } }')],
      [400, await post('subscription { todoCreated { id } }')],
      [400, await post('query A { __typename } query B { __typename }')],
      [400, await http('POST', '/graphql', [{ query }])],
      [413, await post(' '.repeat(200) + query)],
      [415, await http('POST', '/graphql', 'query=a', { 'content-type': 'application/x-www-form-urlencoded' })],
    ] as const) {
      expect([answer.status, answer.body]).toEqual([status, { errors: refused(status) }])
    }
  })

  test('works under the prefix of another Fastify app', async () => {
    const outer = Fastify()
    await outer.register(todosApp().configure(graphql({ path: 'gql' })).plugin, { prefix: '/api' })
    const url = `${await outer.listen({ port: 0, host: '127.0.0.1' })}/api/gql`
    try {
      expect(await (await fetch(`${url}?query={__typename}`)).json()).toEqual({ data: { __typename: 'Query' } })
      const client = createClient({ url: url.replace('http', 'ws'), webSocketImpl: WebSocket, retryAttempts: 0 })
      clients.push(client)
      expect((await client.iterate({ query: '{ __typename }' }).next()).value).toEqual({
        data: { __typename: 'Query' },
      })
    } finally {
      await outer.close()
    }
  })
})

describe('limits', () => {
  const doubling = Array.from({ length: 30 }, (_, n) => `fragment F${n} on Query { ...F${n + 1} ...F${n + 1} }`).join(
    '',
  )

  test.each([
    [/maxDepth/, '{ todos { ...P } } fragment P on TodoPage { data { ... on Todo { author { name } } } }'],
    [/maxAliases/, '{ a: todos { ...P } b: todos { ...P } } fragment P on TodoPage { c: total }'],
    [/maxAliases/, `{ ${'todo(id: 1) { id } '.repeat(5)} }`],
    [/maxFields/, `{ ...F0 } ${doubling}`],
    [/maxFields/, `{ __typename } fragment Unused on Todo { ${'id '.repeat(501)} }`],
    [/within itself/, '{ ...A } fragment A on Query { ...A }'],
    [/depth limit/, `{ todosVia(query: ${'['.repeat(40)}${']'.repeat(40)}) }`],
    [/too deeply|tokens/, '{a'.repeat(30_000)],
  ])('hold on HTTP and on a socket: %s (%#)', async (message, query) => {
    const { ask, connect } = await start(todosApp(), { maxDepth: 3, maxAliases: 3 })
    expect(await ask(query)).toEqual({ errors: refused(400, message) })
    expect(await connect().ask(query)).toEqual({ errors: refused(400, message) })
  })

  test('let a document at the limit pass', async () => {
    const { ask } = await start(todosApp(), { maxDepth: 3, maxAliases: 2 })
    expect(await ask('{ a: todos { b: data { id } } }')).toEqual({ data: { a: { b: [] } } })
  })

  test('count subscriptions until they end', async () => {
    const client = (await start(todosApp({ limits: { callsPerSocket: 2 } }))).connect()
    const first = await client.subscribe('subscription { todoCreated { id } }')
    await client.subscribe('subscription { todoRemoved { id } }')
    expect((await client.ask('{ __typename }')).errors).toEqual(refused(429))
    first.stop()
    expect(await client.ask('{ __typename }')).toEqual({ data: { __typename: 'Query' } })
  })

  test.each([
    [1009, 'x'.repeat(300)],
    [4400, 'nonsense'],
    [4400, '{"type":"connection_ack"}'],
  ])('close a socket with %d for a bad frame', async (code, frame) => {
    const ws = await (await start(todosApp({ limits: { bodyBytes: 200 } }))).rawSocket()
    ws.send(frame)
    expect((await once(ws, 'close'))[0]).toBe(code)
  })

  test('drop a socket that does not read', async () => {
    const { app, logs } = loggedApp({ limits: { sendBufferBytes: 1000 } })
    const ws = await (await start(app.use('todos', new Todos()))).rawSocket()
    ws.send(JSON.stringify({ type: 'subscribe', id: '1', payload: { query: 'subscription { todoPinged }' } }))
    ws.pause()
    await until(() => {
      app.service('todos').emit('pinged', 'x'.repeat(500_000))
      return logs.length > 0
    })
    expect(logs[0].msg).toContain('sendBufferBytes')
    ws.terminate()
  })

  test('keep other origins out, unless cors allows them', async () => {
    const { post, wsUrl } = await start(todosApp({ cors: { origin: 'https://good.example' } }))
    const open = (origin: string) => new WebSocket(wsUrl, 'graphql-transport-ws', { origin })
    expect((await post('{ __typename }', {}, { origin: 'https://bad.example' })).status).toBe(403)
    await expect(once(open('https://bad.example'), 'open')).rejects.toThrow('403')
    const allowed = await post('{ __typename }', {}, { origin: 'https://good.example' })
    expect([allowed.status, allowed.headers.get('access-control-allow-origin')]).toEqual([200, 'https://good.example'])
    await once(open('https://good.example'), 'open')
  })
})

describe('events and guards', () => {
  test('a REST write reaches a subscription, and a mutation reaches /ws', async () => {
    const { http, ask, socket, connect } = await start(todosApp())
    const { heard } = await connect().subscribe('subscription { todoCreated { title } }')
    await http('POST', '/todos', { title: 'rest' })
    const ws = await socket()
    await ask('mutation { createTodo(data: { title: "gql", secret: "s" }) { id } }')
    await until(() => heard.length === 2)
    expect(heard).toEqual([{ todoCreated: { title: 'rest' } }, { todoCreated: { title: 'gql' } }])
    expect(await ws.heard()).toEqual([{ eventName: 'todos::created', data: { id: expect.anything(), title: 'gql' } }])
  })

  test('an owner rule confines calls and events', async () => {
    const app = createApp()
      .use((req: any) => {
        if (req.headers.authorization) {
          req.serviceParams.user = { id: req.headers.authorization }
        }
        return true
      })
      .use('notes', new Notes())
    const { ask, connect } = await start(app)
    const ann = connect({ authorization: 'ann' })
    const anonymous = connect()
    const anns = await ann.subscribe('subscription { noteCreated { text userId } }')
    const nobodys = await anonymous.subscribe('subscription { noteCreated { text } }')
    const bobs = await ask('mutation { createNote(data: { text: "b" }) { id } }', {}, { authorization: 'bob' })
    await ann.ask('mutation { createNote(data: { text: "a" }) { id } }')
    expect((await ann.ask('{ notes { data { text } } }')).data.notes.data).toEqual([{ text: 'a' }])
    expect((await ann.ask(`{ note(id: "${bobs.data.createNote.id}") { id } }`)).errors).toEqual(refused(404))
    expect((await ask('{ notes { total } }')).errors).toEqual(refused(401))
    expect((await anonymous.ask('{ notes { total } }')).errors).toEqual(refused(401))
    expect(anns.heard).toEqual([{ noteCreated: { text: 'a', userId: 'ann' } }])
    expect(nobodys.heard).toEqual([])
  })

  test('middleware that answers refuses the field, and the events', async () => {
    const app = createApp()
      .use((_req: any, res: any) => res.status(402).send('Pay first'))
      .use('todos', new Todos())
    const { post, connect } = await start(app)
    const client = connect()
    const { heard } = await client.subscribe('subscription { todoCreated { id } }')
    await app.service('todos').create({ title: 'ab' })
    const { status, body } = await post('{ todos { total } }')
    expect([status, body]).toEqual([200, { data: { todos: null }, errors: refused(402, 'Pay first') }])
    expect((await client.ask('{ todos { total } }')).errors).toEqual(refused(402))
    expect(heard).toEqual([])
  })

  test("a path's parameters are arguments", async () => {
    const app = createApp().use('users/:userId/notes', new TypedService(Note, new MapService()))
    app.on('connection', (connection) => app.channel('all').join(connection)).publish(() => app.channel('all'))
    const { ask, connect } = await start(app)
    const client = connect()
    const { heard } = await client.subscribe('subscription { noteCreated(userId: 2) { text } }')
    for (const id of [1, 2]) {
      await ask(`mutation { createNote(userId: ${id}, data: { text: "n${id}" }) { id } }`)
    }
    const { data } = await client.ask('{ usersNotes(userId: 1) { data { text userId } } }')
    expect(data.usersNotes.data).toEqual([{ text: 'n1', userId: '1' }])
    expect(heard).toEqual([{ noteCreated: { text: 'n2' } }])
    expect((await client.ask('subscription { noteCreated(userId: "a/b") { id } }')).errors).toEqual(refused(400))
  })

  test('close() ends sockets, also one that does not answer', async () => {
    const app = todosApp()
    let disconnects = 0
    app.on('disconnect', () => disconnects++)
    const { connect, rawSocket } = await start(app)
    const { heard } = await connect().subscribe('subscription { todoCreated { id } }')
    const deaf = await rawSocket()
    deaf.pause()
    await app.close()
    await until(() => heard.length === 1 && disconnects === 2)
    expect(heard[0].code).toBe(1001)
    deaf.terminate()
  })
})

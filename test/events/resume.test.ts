import { setTimeout as sleep } from 'node:timers/promises'
import { Access, createApp, Field, MapService, owner, type AppOptions } from 'alula'
import { proxyTo } from '../support/proxy'
import { eventually, loggedApp, serve, until } from '../support/serve'

async function away(options: AppOptions = {}, service: object = new MapService()) {
  const { app: bare, logs } = loggedApp(options)
  const app = bare.use('/todos', service as MapService).use('/other', new MapService())
  const server = await serve(app)
  const proxy = await proxyTo(server.url)
  const heard: any[] = []
  const client = server.client({ url: proxy.url }).on('reload', () => heard.push('reload'))
  client.service('todos').on('created', (todo: any) => heard.push(todo.n ?? todo))
  await until(() => client.status === 'online')
  const whileAway = async (work: () => unknown) => {
    proxy.down()
    await until(() => client.status === 'offline')
    await work()
    proxy.up()
    await until(() => client.status === 'online')
  }
  return { ...server, app, logs, todos: app.service('todos'), proxy, client, heard, whileAway }
}

test('a client gets each event once and in order, however often its link is cut', async () => {
  class Slow extends MapService {
    created = ({ n }: any) => sleep(n % 3).then(() => true)
  }
  const { todos, proxy, heard } = await away({}, new Slow())
  for (let n = 0; n < 200; n++) {
    await todos.create({ n })
    if (n % 25 === 0) {
      proxy.cut()
    }
    await sleep(5)
  }
  await eventually(() => expect(heard).toEqual([...Array(200).keys()]))
})

test('what was missed is judged by present rights', async () => {
  @Access(owner('userId'))
  class Owned extends MapService {}
  const { app, todos, heard, whileAway } = await away({}, Owned)
  await whileAway(async () => {
    await todos.create({ n: 1, userId: 'ann' })
    await todos.create({ n: 2, userId: 'bo' })
    app.on('connection', (connection) => (connection.user = { id: 'bo' }))
  })
  expect(heard).toEqual([2])
})

test('what was missed goes through channels, and keeps hidden what a nested class hides', async () => {
  class Author {
    name = 'Ann'
    @Field({ hidden: true }) password = 'secret'
  }
  class Posts extends MapService {
    created = (post: any) => post.author.password === 'secret' && post.at instanceof Date && post.big === 2n
  }
  const { app, todos, heard, whileAway } = await away({}, Posts)
  app.on('connection', (connection) => app.channel('ann').join(connection))
  todos.publish((_post, { params }) => app.channel(String(params.user?.id)))
  const post = { id: 'a', author: new Author(), at: new Date(0), big: 2n, $: ['date', 0] }
  await whileAway(async () => {
    await todos.create(post, { user: { id: 'ann' } })
    await todos.create({ ...post, id: 'b' }, { user: { id: 'bo' } })
  })
  expect(heard).toEqual([
    { id: 'a', author: { name: 'Ann' }, at: '1970-01-01T00:00:00.000Z', big: '2', $: ['date', 0] },
  ])
})

test.each([{ logEntries: 3 }, { logBytes: 400 }])(
  "past the log's end (%j) it is told to reload, and a list does",
  async (limits) => {
    const { todos, client, heard, whileAway } = await away({ limits })
    const live = client.service('todos').live()
    await whileAway(() => todos.create({ n: 0 }))
    await whileAway(() => Promise.all([1, 2, 3, 4].map((n) => todos.create({ n }))))
    await whileAway(() => todos.create({ n: 5 }))
    expect(heard).toEqual([0, 'reload', 5])
    await eventually(() => expect(live.getSnapshot()).toHaveLength(6))
  },
)

test('after a restart it is told to reload', async () => {
  const { proxy, heard, whileAway } = await away()
  await whileAway(async () => (proxy.target = (await serve(createApp().use('/todos', new MapService()))).url))
  expect(heard).toEqual(['reload'])
})

test('an event that cannot be logged is not passed over in silence', async () => {
  const { todos, heard, logs } = await away()
  const cycle: any = {}
  todos.emit('created', (cycle.self = cycle))
  await eventually(() => expect(heard).toEqual(['reload']))
  expect(logs[0].msg).toBe('An event could not be logged')
})

test('a socket hears only the paths that it names, and may resume only once', async () => {
  const { app, todos, socket } = await away()
  const { call, heard } = await socket()
  const { cursor } = (await call({ type: 'listen', paths: ['/other'] })).data
  await todos.create({})
  await app.service('other').create({ id: 1 })
  const { data } = await call({ type: 'ping' })
  expect(await heard()).toEqual([{ eventName: 'other::created', data: { id: 1 }, cursor: data.cursor }])
  expect((await call({ type: 'listen', cursor })).error.code).toBe(400)
  for (const wrong of ['1-1', `${cursor}99`, {}]) {
    expect((await (await socket()).call({ type: 'listen', cursor: wrong })).data.resumed).toBe(false)
  }
})

test('off ends one listener, under either name of an event', async () => {
  const { todos, client } = await away()
  const [kept, ended] = [jest.fn(), jest.fn()]
  const remote = client.service('todos').on('patched', kept).on('modified', ended).off('patched', ended)
  await todos.modify('a', {})
  await remote.index()
  expect([kept.mock.calls, ended.mock.calls]).toEqual([[[{ id: 'a' }]], []])
})

test('a catch-up that is too long to queue is a reload', async () => {
  const { todos, heard, whileAway } = await away({ limits: { logEntries: 20_000 } })
  await whileAway(() => Array.from({ length: 10_001 }, (_, n) => todos.emit('created', { n })))
  expect(heard).toEqual(['reload'])
})

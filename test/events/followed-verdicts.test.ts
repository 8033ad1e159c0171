import { Access, createApp, MapService, Middleware, type App, type Params } from 'alula'
import { redisEvents } from 'alula/redis'
import { named, withNamedUsers } from '../support/named-users'
import { needsRedisServer, ownRedis } from '../support/processes'
import { serve, until } from '../support/serve'

const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms))
const heardIds = async (socket: any) => (await socket.heard()).map(({ data }: any) => data?.id)

/** An app whose rule allows the users that have a pass. `afterRead` runs between the rule's read and its answer. */
function passApp(path = '/notes') {
  const state = { judged: [] as unknown[], afterRead: (): unknown => undefined }
  const hasPass = async ({ user }: Params) => {
    state.judged.push(user?.id)
    const found = await passes.index({ query: { id: user?.id } })
    await state.afterRead()
    return found.length > 0
  }
  @Access(hasPass)
  class Notes extends MapService {}
  const app: App = withNamedUsers(createApp({ logger: false }))
  app.use('/passes', new MapService(), { methods: [] }).use(path, new Notes())
  const passes: any = app.service('passes')
  return { app, state, passes, notes: app.service(path) as any }
}

test('a write judges only the sockets that read its rows, and none that has gone', async () => {
  const { app, state, passes } = passApp()
  const { socket } = await serve(app)
  const [ann] = await Promise.all(['ann', 'bob', 'cy'].map((user) => socket({ headers: named(user) })))
  expect(state.judged.splice(0).sort()).toEqual(['ann', 'bob', 'cy'])
  await passes.create({ id: 'ann' })
  await ann!.heard()
  expect(state.judged.splice(0)).toEqual(['ann'])

  const gone = new Promise((resolve) => app.on('disconnect', resolve))
  ann!.ws.close()
  await gone
  await passes.remove('ann')
  await pause(10)
  expect(state.judged).toEqual([])
})

test('a write during a judgement is not missed, and a burst costs one more judgement', async () => {
  const { app, state, passes, notes } = passApp()
  const ann = await (await serve(app)).socket({ headers: named('ann') })
  let release: (() => void) | undefined
  state.afterRead = () => new Promise<void>((resolve) => (release = resolve))
  await passes.create({ id: 'ann' })
  await until(() => release)
  state.afterRead = () => undefined
  state.judged.length = 0
  await notes.create({ id: 'while allowed' })
  for (let at = 0; at < 20; at++) {
    await passes.modify('ann', { at })
  }
  await passes.remove('ann')
  await notes.create({ id: 'too late' })
  release!()
  expect(await heardIds(ann)).toEqual(['while allowed'])
  expect(state.judged).toEqual(['ann'])
})

test('an event that waits for a judgement does not reach a socket whose user has changed', async () => {
  const { app, state, passes, notes } = passApp()
  let connection: any
  app.on('connection', (made) => (connection = made))
  const ann = await (await serve(app)).socket({ headers: named('ann') })
  state.afterRead = () => pause(20)
  await passes.create({ id: 'ann' })
  await notes.create({ id: 'for ann' })
  connection.user = { id: 'eve' }
  await pause(60)
  expect(await heardIds(ann)).toEqual([])
})

test('a judgement that broke is tried again', async () => {
  const { app, state, passes, notes } = passApp()
  const ann = await (await serve(app)).socket({ headers: named('ann') })
  state.afterRead = () => Promise.reject(new Error('The database is away'))
  await passes.create({ id: 'ann' })
  await notes.create({ id: 'in doubt' })
  expect(await heardIds(ann)).toEqual([])
  state.afterRead = () => undefined
  await until(() => state.judged.length === 3)
  await notes.create({ id: 'later' })
  expect(await heardIds(ann)).toEqual(['later'])
})

test.each(['/notes', '/teams/:team/notes'])(
  'a publisher at %s cannot pick a client who lost its pass',
  async (path) => {
    const { app, passes, notes } = passApp(path)
    app.on('connection', (connection) => app.channel('all').join(connection))
    notes.publish(() => app.channel('all'))
    const ann = await (await serve(app)).socket({ headers: named('ann') })
    const params = { route: { team: 'red' } }
    await passes.create({ id: 'ann' })
    await notes.create({ id: 'first' }, params)
    expect(await heardIds(ann)).toEqual(['first'])
    await passes.remove('ann')
    await notes.create({ id: 'second' }, params)
    expect(await heardIds(ann)).toEqual([])
  },
)

/** An app whose middleware counts its own runs in a store that it also reads. */
function countingApp(waits: boolean) {
  const state = { runs: 0 }
  @Middleware(async () => {
    state.runs++
    await visits.index()
    const written = pause(1).then(() => (state.runs < 200 ? visits.create({}) : undefined))
    if (waits) {
      await written
    }
    return true
  })
  class Notes extends MapService {}
  const app: App = createApp({ logger: false })
  app.use('/visits', new MapService(), { methods: [] }).use('/notes', new Notes())
  const visits: any = app.service('visits')
  return { app, state, visits }
}

test.each([true, false])('writes made while judging set off no judgement (awaited: %p)', async (waits) => {
  const { app, state, visits } = countingApp(waits)
  const { socket } = await serve(app)
  await Promise.all([socket(), socket()])
  await pause(50)
  expect(state.runs).toBe(4)
  await visits.create({})
  await pause(50)
  expect(state.runs).toBe(8)
})

needsRedisServer('on two instances', () => {
  test('writes made while judging set off no judgement on the other', async () => {
    const { url } = await ownRedis()
    const both = [countingApp(true), countingApp(true)]
    for (const { app } of both) {
      await (await serve(app.configure(redisEvents({ url })))).socket()
    }
    await pause(100)
    expect(both.map(({ state }) => state.runs)).toEqual([2, 2])
    await both[0]!.visits.create({})
    await until(() => both[1]!.state.runs >= 4)
    await pause(100)
    expect(both.map(({ state }) => state.runs)).toEqual([4, 4])
  })
})

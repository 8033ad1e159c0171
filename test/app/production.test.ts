import { once } from 'node:events'
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node'
import { createApp, health, MapService, Middleware, TypedService, type Params, type Request } from 'alula'
import { authentication } from 'alula/auth'
import { createClient } from 'alula/client'
import { graphql } from 'alula/graphql'
import { IsString } from 'class-validator'
import { WebSocket } from 'ws'
import { traceCalls } from '../../samples/tracing'
import { launchServer } from '../support/processes'
import { atEnd, gate, loggedApp, serve, until } from '../support/serve'
import { onEveryTransport } from '../support/transports'

const exporter = new InMemorySpanExporter()
const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] })
beforeAll(() => provider.register())

@Middleware((req: Request) => ((req.serviceParams.ip = req.ip), true))
class Addresses extends MapService {
  index({ ip }: Params) {
    return [{ ip }]
  }
}
const forwarded = { 'x-forwarded-for': '203.0.113.7' }

onEveryTransport((start, via) => {
  test('each call is logged under an id that its 500 names, with no password or token', async () => {
    const { app, logs } = loggedApp({}, 'trace')
    app.configure(authentication({ secret: 's'.repeat(32) })).use('/users', new MapService())
    app.use('/broken', {
      async create(data: any, { headers }: Params) {
        app.log.info({ data, headers }, 'Saving')
        const { password: hash } = (await app.service('users').findOne()) as any
        const cause = Object.assign(new Error(`Row (${hash}) at postgres://me:hunter2@db`), {
          sql: `insert '${data.password}'`,
        })
        throw Object.assign(new Error(`Refused ${headers!.authorization}`, { cause }), { config: { data }, sent: data })
      },
    })
    const { call, as, http } = await start(app)
    const ann = { email: 'ann@example.com', password: 'hunter2-hunter2' }
    await call('users', 'create', { data: ann })
    const { accessToken } = (await call('authentication', 'create', { data: { strategy: 'local', ...ann } })).data
    await http('GET', `/users?password=${ann.password}&access_token=${accessToken}`)
    const { error } = await (await as({ authorization: `Bearer ${accessToken}` }))('broken', 'create', { data: ann })
    const lines = logs.filter(({ requestId, reqId }) => (requestId ?? reqId) === error.data.requestId)
    expect(lines).toContainEqual(
      expect.objectContaining({ err: expect.objectContaining({ message: 'Refused Bearer [hidden]' }) }),
    )
    expect(lines).toContainEqual(
      expect.objectContaining(
        via === 'rest' ? { res: { statusCode: 500 } } : { path: 'broken', action: 'create', status: 500 },
      ),
    )
    expect(JSON.stringify(logs)).not.toMatch(new RegExp(`hunter2|scrypt|${accessToken.split('.')[2]}`))
  })

  test('the OpenTelemetry example gives nested spans, under the trace that the client names', async () => {
    atEnd(traceCalls(provider.getTracer('test')))
    exporter.reset()
    const app = createApp()
      .use('/inner', new MapService())
      .use('/outer', { create: () => app.service('inner').read('missing') as unknown })
    const traceId = '1'.repeat(32)
    await (
      await (await start(app)).as({ traceparent: `00-${traceId}-${'2'.repeat(16)}-01` })
    )('outer', 'create', { data: {} })
    await provider.forceFlush()
    const [inner, outer] = exporter.getFinishedSpans()
    expect([inner, outer]).toMatchObject([
      { name: 'inner.read', parentSpanContext: { spanId: outer!.spanContext().spanId } },
      {
        name: 'outer.create',
        parentSpanContext: { traceId },
        status: { code: 2 },
        attributes: { requestId: expect.any(String) },
      },
    ])
  })

  test.each([
    [true, '203.0.113.7'],
    [false, '127.0.0.1'],
  ])("with trustProxy %s, the client's address is %s", async (trustProxy, ip) => {
    const { as } = await start(createApp({ fastify: { trustProxy } }).use('/addresses', Addresses))
    expect(await (await as(forwarded))('addresses', 'index')).toEqual({ data: [{ ip }] })
  })

  test('only the origins that cors names are let in', async () => {
    const { as, http } = await start(
      createApp({ cors: { origin: 'https://app.example' } }).use('/todos', new MapService()),
    )
    const isLetIn = async (origin: string) =>
      via === 'rest'
        ? (
            await http('OPTIONS', '/todos', undefined, { origin, 'access-control-request-method': 'PATCH' })
          ).headers.has('access-control-allow-origin')
        : as({ origin }).then(
            () => true,
            () => false,
          )
    expect([await isLetIn('https://app.example'), await isLetIn('https://other.example')]).toEqual([true, false])
  })
})

test("GraphQL knows the client's address and the allowed origin too", async () => {
  class Address {
    @IsString() ip!: string
  }
  const app = createApp({ cors: true, fastify: { trustProxy: true } })
    .configure(graphql())
    .use('/addresses', new TypedService(Address, new Addresses()))
  const { body, headers } = await (
    await serve(app)
  ).http('POST', '/graphql', { query: '{ addresses { data { ip } } }' }, { ...forwarded, origin: 'https://a.example' })
  expect([body.data.addresses.data, headers.get('access-control-allow-origin')]).toEqual([
    [{ ip: '203.0.113.7' }],
    'https://a.example',
  ])
})

test('the health route passes no middleware, names what is down, and says when the app is closing', async () => {
  const { opened, open } = gate()
  let ping = (): unknown => true
  const app = loggedApp()
    .app.use(({ path }: Request) => path === 'mail')
    .configure(health({ timeout: 50 }))
  const { http } = await serve(
    app.use('/todos', new MapService()).use('/mail', { create: () => opened, ping: () => ping() }),
  )
  expect(await http('GET', '/health')).toMatchObject({
    status: 200,
    body: { status: 'ok', services: { todos: 'ok', mail: 'ok' } },
  })
  for (ping of [() => opened, () => Promise.reject(new Error('private'))]) {
    const { status, body } = await http('GET', '/health')
    expect([status, body]).toEqual([503, { status: 'down', services: { todos: 'ok', mail: 'down' } }])
  }
  const calling = http('POST', '/mail', {})
  await http('GET', '/health')
  await new Promise((resolve) => setTimeout(resolve, 50))
  const closed = app.close()
  await until(async () => (await http('GET', '/health')).body.status === 'closing')
  open()
  expect([(await calling).status, await closed]).toEqual([201, undefined])
})

test('on SIGTERM, each accepted call is answered under load, and the process exits by itself', async () => {
  const { url, child, output } = await launchServer('test/app/draining-server.ts')
  const clients = (['websocket', 'rest'] as const).map((transport) =>
    createClient({ url, transport, WebSocket, timeout: 3000 }),
  )
  atEnd(() => clients.forEach((client) => client.close()))
  let answered = 0
  const callers = Array.from({ length: 20 }, async (_, at) => {
    while (
      await clients[at % 2]!.service('slow')
        .create({ ms: 10 * at })
        .catch(() => false)
    ) {
      answered++
    }
  })
  await until(() => answered > 100)
  child.kill('SIGTERM')
  expect(await once(child, 'close')).toEqual([0, null])
  await Promise.all(callers)
  expect([output().match(/accepted/g)!.length, output().endsWith('torn down\n')]).toEqual([answered, true])
})

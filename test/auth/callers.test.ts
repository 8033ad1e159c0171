import { createApp, MapService, Middleware, rateLimit } from 'alula'
import { authentication } from 'alula/auth'
import { serve } from '../support/serve'
import { onEveryTransport } from '../support/transports'

const secret = 's'.repeat(32)
const from = (address: string) => ({ 'x-forwarded-for': address })

describe.each([
  ['one IPv6 /64', (at: number) => `2001:db8:0:1:${at}::${at}`, '2001:db8:0:2::1'],
  ['one IPv4 address with changing ports', (at: number) => `192.0.2.1:${5000 + at}`, '192.0.2.2:5000'],
  ['one IPv6 address with changing ports', (at: number) => `[2001:db8::1]:${5000 + at}`, '[2001:db9::1]:5000'],
  ['one address in its two spellings', (at: number) => `${at % 2 ? '::ffff:' : ''}192.0.2.1`, '::ffff:192.0.2.2'],
])('%s', (_, addressOf, neighbour) => {
  onEveryTransport((start) => {
    test('is one caller to log-in attempts and to rate limits', async () => {
      @Middleware(rateLimit({ max: 2 }))
      class Limited extends MapService {}
      const app = createApp({ fastify: { trustProxy: true } })
        .configure(authentication({ secret, attempts: { max: 2 } }))
        .use('/users', new MapService())
        .use('/limited', Limited)
      const { as } = await start(app)
      const codes = []
      for (const address of [addressOf(1), addressOf(2), addressOf(3), neighbour]) {
        const call = await as(from(address))
        const login = await call('authentication', 'create', { data: { strategy: 'local' } })
        codes.push([login.error.code, (await call('limited', 'index')).error?.code])
      }
      expect(codes).toEqual([
        [401, undefined],
        [401, undefined],
        [429, 429],
        [401, undefined],
      ])
    })
  })
})

test('a flood of sign-ups is refused past a limit, and a log-in does not wait for the rest', async () => {
  const app = createApp({ limits: { hashesPerAddress: 12 } })
    .configure(authentication({ secret }))
    .use('/users', new MapService())
  const ann = { email: 'ann@example.com', password: 'password' }
  await app.service('users').create(ann)
  const { http } = await serve(app)
  let signedUp = 0
  const signUps = Array.from({ length: 40 }, async (_, at) => {
    const answer = await http('POST', '/users', { email: `${at}@example.com`, password: 'password' })
    signedUp += Number(answer.status === 201)
    return answer
  })
  const refusal = await Promise.any(
    signUps.map(async (answer) => ((await answer).status === 429 ? answer : Promise.reject())),
  )
  expect([refusal.body.message, refusal.headers.get('retry-after')]).toEqual([
    expect.stringContaining('hashesPerAddress'),
    '1',
  ])

  expect((await http('POST', '/authentication', { strategy: 'local', ...ann })).status).toBe(201)
  const beforeLogin = signedUp
  await Promise.all(signUps)
  expect(signedUp - beforeLogin).toBeGreaterThan(3)
  expect(await app.service('users').index()).toHaveLength(signedUp + 1)
})

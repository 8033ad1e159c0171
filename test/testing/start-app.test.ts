import { Access, createApp, inject, injectable, MapService, owner, Service } from 'alula'
import { authentication } from 'alula/auth'
import { startApp } from 'alula/testing'
import { atEnd } from '../support/serve'

class Mailer {
  send = () => 'real'
}
@injectable()
class Inviter {
  constructor(@inject(Mailer) readonly mailer: Mailer) {}
}
class Invites extends Service {
  constructor(@inject(Inviter) readonly inviter: Inviter) {
    super()
  }
  create() {
    return { by: this.inviter.mailer.send() }
  }
}
@Access(owner('userId'))
class Notes extends MapService {}

const replace = [[Mailer, { send: () => 'fake' }]] as const
const start: typeof startApp = async (...args) => {
  const started = await startApp(...args)
  atEnd(started.close)
  return started
}

describe.each(['websocket', 'rest'] as const)('over %s', (transport) => {
  test.each([true, false])('acts as a given user (log-in configured: %s)', async (hasLogin) => {
    const app = createApp().use('/notes', Notes).use('/users', new MapService())
    if (hasLogin) {
      app.configure(authentication({ secret: 's'.repeat(32) }))
    }
    const { as, client, url } = await start(app, { transport })
    expect(await as({ id: 'ann' }).service('notes').create({})).toMatchObject({ userId: 'ann' })
    expect(await as({ id: 'bo' }).service('notes').index()).toEqual([])
    await expect(client.service('notes').index()).rejects.toMatchObject({ code: 401 })
    expect((await fetch(`${url}/notes`, { headers: { 'x-alula-test-user': 'ann' } })).status).toBe(401)
  })
})

test.each([[false], [{ path: '/live' }]] as const)('finds the app whose websocket option is %j', async (websocket) => {
  const { client } = await start(createApp({ websocket }).use('/invites', Invites), { replace })
  expect(await client.service('invites').create({})).toEqual({ by: 'fake' })
})

test('replaces what the app registers and builds early, or says that it is too late', async () => {
  const make = () => {
    const app = createApp().use('/invites', Invites)
    app.container.registerInstance(Mailer, new Mailer())
    app.service('invites').hooks({})
    return app
  }
  await expect(startApp(make(), { replace })).rejects.toThrow(/Mailer.*ALULA_REPLACED_TOO_LATE/)
  expect(await (await start(make, { replace })).client.service('invites').create({})).toEqual({ by: 'fake' })
})

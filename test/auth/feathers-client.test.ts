import authenticationClient from '@feathersjs/authentication-client'
import { feathers } from '@feathersjs/feathers'
import restClient from '@feathersjs/rest-client'
import socketioClient from '@feathersjs/socketio-client'
import { Access, authenticated, createApp, MapService } from 'alula'
import { authentication } from 'alula/auth'
import { socketio } from 'alula/socketio'
import { io } from 'socket.io-client'
import { serve, until } from '../support/serve'

@Access(authenticated)
class Notes extends MapService {}

test.each(['REST', 'Socket.IO'])("Feathers' client logs in, reconnects and logs out over %s", async (transport) => {
  const app = createApp()
    .configure(socketio())
    .configure(authentication({ secret: 's'.repeat(32) }))
    .use('/users', new MapService())
    .use('/notes', Notes)
  const credentials = { email: 'ann@example.com', password: 'password' }
  await app.service('users').create(credentials)
  const { url } = await serve(app)
  const socket = transport === 'REST' ? undefined : io(url, { transports: ['websocket'], reconnectionDelay: 1 })
  const client: any = feathers()
    .configure(socket ? socketioClient(socket as any) : (restClient(url).fetch(fetch) as any))
    .configure(authenticationClient())
  const logins = jest.fn()
  app.on('login', logins)
  try {
    await expect(client.service('notes').find()).rejects.toMatchObject({ code: 401 })
    expect((await client.authenticate({ strategy: 'local', ...credentials })).user.email).toBe(credentials.email)
    if (socket) {
      socket.io.engine.close()
    } else {
      await client.reAuthenticate(true)
    }
    await until(() => logins.mock.calls.length === 2)
    expect(await client.service('notes').find()).toEqual([])
    await client.logout()
    await expect(client.service('notes').find()).rejects.toMatchObject({ code: 401 })
  } finally {
    socket?.close()
  }
})

import { createApp, TypedService, type App } from 'alula'
import { authentication, type AuthenticationOptions } from 'alula/auth'
import { SqlService } from 'alula/sql'
import { compare, hashSync } from 'bcryptjs'
import { gate, loggedApp, serve } from '../support/serve'
import { onEveryDatabase } from '../support/stores'
import { ann, bearer, Notes, secret, User } from './accounts-app'

const oldHash = hashSync(ann.password, 4)

onEveryDatabase('imported users', ({ db, url, table }) => {
  async function imported(options: Partial<AuthenticationOptions>, app: App = createApp(), hash = oldHash) {
    const name = table()
    app
      .configure(authentication({ secret, userCache: 60, ...options }))
      .use('/users', new TypedService(User, new SqlService({ db, table: name })))
      .use('/imports', new TypedService(User, new SqlService({ db, table: name })), { methods: [] })
      .use('/notes', Notes)
    const { http } = await serve(app)
    const { id } = (await app.service('imports').create({ email: ann.email, password: hash })) as any
    const logIn = (password = ann.password) => http('POST', '/authentication', { strategy: 'local', ...ann, password })
    const storedHash = async () => (await app.service('users').read(id)).password
    return { users: app.service('users'), id, http, logIn, storedHash }
  }

  test('are re-hashed by a right password alone, and each of several log-ins at once gets a token that holds', async () => {
    const { http, logIn, storedHash } = await imported({ verifyOldHash: compare })
    expect((await logIn(oldHash)).status).toBe(401)
    expect(await storedHash()).toBe(oldHash)
    for (const { body } of await Promise.all([logIn(), logIn()])) {
      expect((await http('GET', '/notes', undefined, bearer(body.accessToken))).status).toBe(200)
    }
    expect(await storedHash()).toMatch(/^\$scrypt\$/)
  })

  if (!url.startsWith('sqlite')) {
    return
  }

  test('a re-hash does not undo a change of password that came meanwhile', async () => {
    const [verifying, changed] = [gate(), gate()]
    const verifyOldHash = async (password: string, hash: string) => {
      verifying.open()
      await changed.opened
      return compare(password, hash)
    }
    const { users, id, logIn } = await imported({ verifyOldHash })
    const late = logIn()
    await verifying.opened
    await users.modify(id, { password: 'new' })
    changed.open()
    expect([(await late).status, (await logIn('new')).status]).toEqual([401, 201])
  })

  test("an old hash that is written back stays as it is, and does not become the user's password", async () => {
    const { users, id, logIn, storedHash } = await imported({})
    await users.update(id, await users.read(id))
    expect(await storedHash()).toBe(oldHash)
    expect((await logIn()).status).toBe(401)
  })

  test('a check that throws, or gives anything but true, refuses', async () => {
    const { app, logs } = loggedApp({}, 'error')
    const verifyOldHash: any = (password: string) => (password === 'throw' ? Promise.reject(new Error('No')) : 'yes')
    const { logIn } = await imported({ verifyOldHash }, app)
    expect([(await logIn('throw')).status, (await logIn()).status]).toEqual([401, 401])
    expect(logs).toMatchObject([{ msg: expect.stringContaining('verifyOldHash') }])
  })

  test("the $2y$ hashes of PHP's password_hash log in", async () => {
    const { logIn } = await imported({ verifyOldHash: compare }, createApp(), oldHash.replace('$2b$', '$2y$'))
    expect((await logIn()).status).toBe(201)
  })
})

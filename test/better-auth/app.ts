import { Access, createApp, MapService, member, owner, role, type App } from 'alula'
import { betterAuth, type BetterAuthOptions } from 'alula/better-auth'
import Sqlite from 'better-sqlite3'
import { atEnd } from '../support/serve'

/** Better Auth is an ES module, and the compiler would turn a plain `import()` into `require`. */
export const importModule = new Function('name', 'return import(name)') as (name: string) => Promise<any>

export const password = 'long-enough'

@Access(owner('userId'))
class Notes extends MapService {}

@Access(role('admin'))
class Audits extends MapService {}

@Access(member('orgId', 'memberships'))
class Projects extends MapService {}

/** A Better Auth on SQLite. `mails` are the tokens of the resets that it has sent. */
export async function makeAuth(options: any = {}) {
  const { betterAuth: createAuth } = await importModule('better-auth')
  const { admin, bearer } = await importModule('better-auth/plugins')
  const { getMigrations } = await importModule('better-auth/db/migration')
  const database = options.database ?? new Sqlite(':memory:')
  atEnd(() => database.close())
  const mails: string[] = []
  const settings = {
    database,
    secret: 'a secret that only these tests use: 9f3KqZ',
    telemetry: { enabled: false },
    logger: { disabled: true },
    // It would skip this check, since it sees that it runs in a test.
    advanced: { disableOriginCheck: false },
    session: { cookieCache: { enabled: true } },
    emailAndPassword: {
      enabled: true,
      revokeSessionsOnPasswordReset: true,
      sendResetPassword: async ({ token }: any) => void mails.push(token),
      // Its own hash is slow on purpose.
      password: { hash: async (text: string) => text, verify: async (given: any) => given.hash === given.password },
    },
    ...options,
    plugins: [admin(), bearer(), ...(options.plugins ?? [])],
  }
  await (await getMigrations(settings)).runMigrations()
  return { auth: createAuth(settings), database, mails }
}

export function appWith(auth: any, options?: BetterAuthOptions, app: App = createApp()): App {
  return app
    .configure(betterAuth(auth, options))
    .use('/notes', Notes)
    .use('/audits', Audits)
    .use('/projects', Projects)
    .use('/memberships', new MapService(), { methods: [], broadcast: false })
}

/** Signs up or in through Better Auth's routes, as a page of the app would. */
export async function enter({ http, url }: any, way: 'up' | 'in', email = 'ann@example.com', given = password) {
  const data = { email, password: given, name: 'Ann' }
  const { status, headers, body } = await http('POST', `/api/auth/sign-${way}/email`, data, { origin: url })
  expect(status).toBe(200)
  const cookies: string[] = headers.getSetCookie()
  return {
    id: body.user.id as string,
    token: body.token as string,
    cookie: { cookie: cookies.map((cookie) => cookie.split(';')[0]).join('; '), origin: url as string },
    bearer: { authorization: `Bearer ${headers.get('set-auth-token')}` },
  }
}

import { createApp, health } from 'alula'
import { authentication, type Session } from 'alula/auth'
import { openapi } from 'alula/openapi'
import { connect, SqlService } from 'alula/sql'
import { TodoService } from './todos'
import { UserService, type User } from './users'

export function makeApp(databaseUrl: string, secret: string | undefined) {
  // A statement that takes longer is a 503, so that requests do not pile up behind a database that hangs.
  const db = connect(databaseUrl, { timeout: 10_000 })
  return createApp()
    .configure(authentication({ secret, sessions: 'sessions', confirmPassword: true, userCache: 10 }))
    .configure(openapi())
    .configure(health())
    .use('/users', new UserService({ db, table: 'users' }))
    .use('/sessions', new SqlService<Session>({ db, table: 'sessions' }), { methods: ['index', 'read', 'remove'] })
    .use('/todos', new TodoService({ db, table: 'todos' }))
}

/** What a client needs for its types: `createClient<Api>(…)`. */
export type Api = ReturnType<typeof makeApp>

// Types `this.app.service(…)`, `context.app` and `params.user` in every file.
declare module 'alula' {
  interface Register {
    app: Api
    user: Omit<User, 'password'>
  }
}

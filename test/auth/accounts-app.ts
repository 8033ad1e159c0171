import { Access, anyone, authenticated, Field, MapService, Model, owner, type App, createApp } from 'alula'
import { authentication, type AuthenticationOptions } from 'alula/auth'

export const secret = 's'.repeat(32)
export const ann = { email: 'ann@example.com', password: 'pässword' }
export const bearer = (token: string) => ({ authorization: `Bearer ${token}` })

export class User {
  @Field({ type: String, unique: true }) email?: string
  @Field({ type: String }) password?: string
  @Field({ type: String }) name?: string
  @Field({ type: String, hidden: true }) plan?: string
  @Field({ type: [String], readonly: true }) roles?: string[]
}

@Model(User)
@Access({ create: anyone, read: owner('id'), write: owner('id') })
export class Users extends MapService<any> {}

@Access(authenticated)
export class Notes extends MapService {}

/** An app with two users in memory. Only Ann has a password. `token` logs either in without the cost of a hash. */
export async function accountsApp(options: Partial<AuthenticationOptions>, base: App = createApp()) {
  const app: App = base
    .configure(authentication({ secret, strategies: trusted, ...options }))
    .use('/users', new Users({ multi: true }))
    .use('/notes', Notes)
  if (options.sessions) {
    app.use('/sessions', new MapService())
  }
  const users: any = app.service('users')
  await users.create([
    { id: 'ann', ...ann, plan: 'gold', roles: ['editor'] },
    { id: 'bo', email: 'bo@example.com' },
  ])
  return { app, users, token: (id = 'ann') => tokenOf(app, id) }
}

export const trusted = { trusted: { login: ({ id }: any) => id } }

export async function tokenOf(app: App, id: unknown) {
  return (await app.service('authentication').create({ strategy: 'trusted', id })).accessToken as string
}

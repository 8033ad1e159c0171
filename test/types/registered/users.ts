import { Access, Action, Hook, MapService, Middleware, rowsOf, type Hidden, type Params } from 'alula'

export class Account {
  id!: string
  email!: string
  password!: Hidden<string>
}

@Access(({ user }) => user?.email.endsWith('@example.com') ?? false)
@Middleware(async (req) => (await req.app.service('tasks').findOne()).done)
@Hook('after', { remove: ({ app, id }) => app.service('tasks').remove(null, { query: { userId: id } }) })
export class Users extends MapService<Account> {
  override async remove(id: string | number | null, params?: Params) {
    const task = await this.app.service('tasks').read('1')
    return this.app.service('users').read(id ?? task.userId, params)
  }

  @Action() async openTasks(_data: undefined, { user }: Params) {
    return rowsOf(await this.app.service('tasks').index({ query: { userId: user?.id } }))
  }

  @Action() async ownerOfFirst() {
    return this.app.service('tasks').owner({ id: '1' })
  }
}

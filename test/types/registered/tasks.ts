import { Action, BelongsTo, eachRecord, Hook, MapService, Service, type Params, type Related } from 'alula'
import type { Account } from './users.js'

export class Task {
  id!: string
  title!: string
  done!: boolean
  userId!: string
  @BelongsTo('users', 'userId') user?: Related<Account>
}

const checkOwner = eachRecord<Task>((task, { app }) => task.userId && app.service('users').read(task.userId))

@Hook('before', { create: checkOwner })
export class Tasks extends MapService<Task> {
  get users() {
    return this.app.service('users')
  }

  override async update(id: string, data: Partial<Task>, params?: Params) {
    const user = await this.users.read(id)
    return this.app.service('tasks').modify(id, { ...data, userId: user.id }, params)
  }

  @Action() async owner({ id }: { id: string }) {
    const task = await this.app.service('tasks').read(id)
    return this.app.service('users').read(task.userId)
  }

  @Action() async withUser() {
    return this.app.service('tasks').read('1', { query: { $include: { user: true } } })
  }
}

export class Reports extends Service {
  async index() {
    const tasks = await this.app.service('users').openTasks()
    return tasks.map(({ title }) => ({ title }))
  }
}

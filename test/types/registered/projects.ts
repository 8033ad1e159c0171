import { Action, Hook, Middleware, type HookContext, type Params, type Request } from 'alula'
import { SqlService } from 'alula/sql'

export class Project {
  id!: string
  ownerId!: string
}

class NeedsTask {
  handle(req: Request) {
    return req.app.service('tasks').findOne().then(Boolean)
  }
}

function countTasks({ app }: HookContext) {
  return app.service('tasks').index()
}

@Middleware(NeedsTask)
@Hook('after', countTasks)
export class Projects extends SqlService<Project> {
  override setup(...args: Parameters<SqlService<Project>['setup']>) {
    this.app.service('users').on('removed', ({ id }) => this.app.service('projects').remove(id))
    return super.setup(...args)
  }

  override async create(data: Partial<Project>, params?: Params) {
    const owner = await this.app.service('users').findOne()
    return super.create({ ...data, ownerId: owner.id }, params)
  }

  @Action() async copy({ id }: { id: string }) {
    return this.app.service('projects').create(await this.app.service('projects').read(id))
  }
}

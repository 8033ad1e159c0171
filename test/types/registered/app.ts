// A program that registers its types. Its services call each other and themselves, and no method has a return type.
import { createApp, MapService, type App, type Request } from 'alula'
import { Projects } from './projects.js'
import { Reports, Tasks } from './tasks.js'
import { Users, type Account } from './users.js'

// What the chain itself is given needs a return type, if its result comes from the app.
const hasUsers = async (req: Request): Promise<boolean> => Boolean(await req.app.service('users').findOne())

function welcome(app: App) {
  app.service('users').on('created', (user) => app.log.info(user.email))
}

export function makeApp() {
  return createApp()
    .use('/users', Users)
    .use('/tasks', new Tasks({ paginate: { default: 10 } }))
    .use('/reports', Reports, { methods: ['index'] })
    .use('/projects', Projects)
    .use('/tags', new MapService<{ name: string }>())
    .configure(welcome)
    .hooks({
      after: async ({ app, path }) => {
        await app.service('tags').create({ name: path })
      },
    })
    .get('/first', hasUsers, (req): unknown => req.app.service('users').findOne())
}

export const app = makeApp()

declare module 'alula' {
  interface Register {
    app: typeof app
    user: Omit<Account, 'password'>
    query: { search: string; $near: [number, number] }
  }
}

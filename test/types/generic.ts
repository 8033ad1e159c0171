// Code that is generic in its records, as the first release compiled it.
import {
  createApp,
  MapService,
  Service,
  type App,
  type HookedService,
  type MountOptions,
  type Params,
  type Query,
  type User,
} from 'alula'
import { createClient } from 'alula/client'

export function queries<Data extends { id: string; done: boolean }>(
  field: keyof Data & string,
  order: { [Key in keyof Data]?: 1 | -1 },
) {
  const selected: Query<Data>['$select'] = [field]
  const sorted: Query<Data>['$sort'] = order
  const limit = (query: Query<Data>): number | undefined => query.$limit
  const widened = (query: Query<Data>): Query<Data> => ({ ...query, $limit: 1, $select: [field], $sort: order })
  const empty: Query<Data> = {}
  return [selected, sorted, limit, widened, empty]
}

export const loose: [Query, Query<any>] = [
  { any: 1, $include: ['mine'], $sort: { any: 1 }, $select: ['any'] },
  { any: { $gt: 1 }, $include: 'mine', $sort: { any: 1 }, $select: ['any'] },
]

export class Audited<Data extends object> extends MapService<Data> {
  override modify(id: string | number | null, data: Partial<Data>, params?: Params) {
    return super.modify(id, data, params)
  }
}

export async function anyService<Data>(service: HookedService<Service<Data>>, params: Params) {
  await service.index({ query: { done: true } })
  await service.find({ ...params, paginate: false })
  await service.findOne(params)
  return service.on('created', () => {}).hooks({})
}

interface Todo {
  id: string
  text: string
}
const app = createApp().use('/todos', new MapService<Todo>())
export const ownKey = app.service('todos').index({ query: { $include: ['mine'] } })
export const fromClient = createClient<typeof app>({ url: '' })
  .service('todos')
  .index({ query: { text: 'a', $sort: { text: 1 } } })
export const untyped = createClient({ url: '' })
  .service('todos')
  .index({ query: { $include: ['mine'], $select: ['a'] } })

export function mountAt<Services, Path extends string>(given: App<Services>, plain: App, path: Path) {
  const mounted: App<Services> = given.use(path, new MapService<Todo>())
  const named: App<{ todos: HookedService<MapService<Todo>> }> = given.use('/todos', new MapService<Todo>())
  return [mounted, named, plain.service(path).index(), plain.findService(path)?.read(1), given.service('any')]
}

export function asParams(query: Query<Todo>, user: User): Params {
  return { query, user }
}

// An id is whatever the class or any of its actions takes.
class Counted extends Service<Todo, number> {}
class Lenient extends Service<Todo> {
  override remove(id: string | number | null) {
    return { id: String(id), text: '' }
  }
}
const withIds = createApp().use('/counted', Counted).use('/lenient', Lenient)
export const ids = [withIds.service('counted').read(1), withIds.service('lenient').remove('1')]

export async function results<Data extends object>(service: HookedService<MapService<Data>>) {
  const all = await service.index({ paginate: false })
  return [all.length, (await service.remove(null)).length, await service.index()]
}
export const probe = withIds.service('lenient').remove(1)

// Params take any key of the program's own, also one that Alula itself gives a meaning elsewhere.
export interface WebhookParams extends Params {
  rawBody?: string
  lock?: { owner: string }
}

// A service in the chain may call the app that the chain is still making.
export function selfReferring() {
  const app = createApp()
    .use('/inner', new MapService())
    .use('/outer', { create: () => app.service('inner').read('missing') as unknown })
  return app
}

// A table of the first release's transports stays complete, though a plugin may add a transport.
export const isRealTime: Record<NonNullable<MountOptions['transports']>[number], boolean> = {
  rest: false,
  websocket: true,
  socketio: true,
  primus: true,
  graphql: true,
}
// @ts-expect-error -- the options of a variable name only Alula's own transports, unless their type says otherwise
export const unknownTransport: MountOptions = { transports: ['mqtt'] }
export const ownTransport: MountOptions<string, 'mqtt'> = { transports: ['mqtt'] }
createApp().use('/todos', new MapService(), ownTransport)

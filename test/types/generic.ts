// Code that is generic in its records, as the first release compiled it.
import { createApp, MapService, type HookedService, type Params, type Query, type Service } from 'alula'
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

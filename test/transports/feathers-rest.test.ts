import { feathers } from '@feathersjs/feathers'
import { MemoryService } from '@feathersjs/memory'
import restClient from '@feathersjs/rest-client'
import { Action, createApp, MapService } from 'alula'
import { serve } from '../support/serve'

const options = { multi: true, paginate: { default: 2, max: 5 } }

test.each([
  ['MapService', () => new MapService(options)],
  ['@feathersjs/memory', () => new MemoryService(options)],
])("Feathers' REST client does CRUD, queries, pages and errors on %s", async (_, store) => {
  const { url } = await serve(createApp().use('/people', store()))
  const people = feathers().configure(restClient(url).fetch(fetch)).service('people')
  const [ann] = await people.create([{ name: 'Ann' }, { name: 'Bob' }, { name: 'Cy' }])
  expect(await people.get(ann.id)).toEqual(ann)
  expect(await people.find({ query: { name: { $in: ['Ann', 'Cy'] }, $sort: { name: -1 }, $skip: 1 } })).toEqual({
    total: 2,
    limit: 2,
    skip: 1,
    data: [ann],
  })
  expect(await people.patch(ann.id, { age: 3 })).toEqual({ ...ann, age: 3 })
  expect(await people.update(ann.id, { name: 'Anne' })).toEqual({ id: ann.id, name: 'Anne' })
  expect(await people.remove(null, { query: { name: 'Anne' } })).toEqual([{ id: ann.id, name: 'Anne' }])
  await expect(people.get(ann.id)).rejects.toMatchObject({ type: 'FeathersError', name: 'NotFound', code: 404 })
})

test("Feathers' REST client calls a custom method", async () => {
  class Jobs extends MapService {
    @Action() archive(data: unknown) {
      return { archived: data }
    }
  }
  const { url } = await serve(createApp().use('/jobs', Jobs))
  const connection = restClient(url).fetch(fetch)
  const client = feathers<any>()
    .configure(connection)
    .use('jobs', connection.service('jobs'), { methods: ['find', 'archive'] })
  expect(await client.service('jobs').archive({ a: 1 })).toEqual({ archived: { a: 1 } })
})

import { createApp, MapService } from 'alula'
import * as common from 'feathers-hooks-common'
import { serve } from '../support/serve'

const data = { id: '1', name: 'Ann', secret: 's' }

async function withHooks(hooks: any) {
  const app = createApp().use('/people', new MapService())
  return { ...(await serve(app)), people: app.service('people').hooks(hooks) }
}

test.each<[string, object, object]>([
  ['discard', { after: common.discard('secret') }, { id: '1', name: 'Ann' }],
  ['keep', { after: common.keep('name') }, { name: 'Ann' }],
  ['lowerCase', { before: common.lowerCase('name') }, { ...data, name: 'ann' }],
  ['setNow', { before: common.setNow('at') }, { ...data, at: expect.stringMatching(/^\d{4}-/) }],
  ['alterItems', { after: common.alterItems((row: any) => void (row.n = 1)) }, { ...data, n: 1 }],
  [
    'iff and isProvider',
    { after: common.iff(common.isProvider('external'), common.discard('secret')) },
    { id: '1', name: 'Ann' },
  ],
  ['unless', { after: common.unless(common.isProvider('server'), common.keep('id')) }, { id: '1' }],
  ['setField', { before: common.setField({ from: 'params.provider.via', as: 'data.via' }) }, { ...data, via: 'rest' }],
  [
    'fastJoin',
    { after: common.fastJoin({ joins: { pet: () => async (row: any) => (row.pet = 'cat') } }) },
    { ...data, pet: 'cat' },
  ],
  ['required', { before: common.required('age') }, expect.objectContaining({ code: 400 })],
  ['disallow', { before: common.disallow('external') }, expect.objectContaining({ code: 405 })],
  ["disallow('rest'), which does not match", { before: common.disallow('rest') }, data],
])('%s', async (_, hooks, body) => {
  const { http } = await withHooks(hooks)
  expect((await http('POST', '/people', data)).body).toEqual(body)
})

test('preventChanges, discardQuery and stashBefore', async () => {
  const seen: unknown[] = []
  const { http, people } = await withHooks({
    before: { patch: [common.preventChanges(true, 'secret'), common.stashBefore()], find: common.discardQuery('name') },
    after: { patch: (context: any) => void seen.push(context.params.before) },
  })
  await people.create(data)
  expect((await http('GET', '/people?name=Bob')).body).toEqual([data])
  expect((await http('PATCH', '/people/1', { secret: 't' })).status).toBe(400)
  await http('PATCH', '/people/1', { name: 'Anne' })
  expect(seen).toEqual([data])
})

import { createApp, Field, MapService, Model } from 'alula'
import { authentication } from 'alula/auth'
import { IsInt } from 'class-validator'
import { loggedApp, serve } from '../support/serve'

class Copy {
  @IsInt() bookId!: number
  @Field({ type: [String] }) tags?: string[]
  @Field({ type: Object }) extra?: object
}

@Model(Copy)
class Copies extends MapService {
  go() {}
}

const makeApp = () => loggedApp().app.use('/copies', Copies)

test('an upsert that is not valid says that it tried to create the record', async () => {
  await expect(makeApp().service('copies').modify('9', { tags: [] })).rejects.toMatchObject({
    code: 400,
    message: expect.stringMatching(/no record with this id, so modify tried to create one.*bookId.*upsert: false/),
    errors: [{ path: 'bookId' }],
  })
})

test.each([NaN, Infinity])('the id %p is called by its name', async (id) => {
  await expect(makeApp().service('copies').read(id)).rejects.toThrow(`not ${id}`)
})

test.each([['x'], [{ $contains: 'x' }]])('the filter %j names $has for a list alone', async (filter) => {
  const { client } = await serve(makeApp())
  const index = (query: object) => client().service('copies').index({ query }).catch(String)
  expect(await index({ tags: filter })).toContain('$has')
  expect(await index({ extra: filter })).toMatch(/^BadRequest(?!.*\$has)/)
})

test('a call that is not offered names what would offer it, and does not tell which methods exist', async () => {
  const copies = (await serve(makeApp())).client().service('copies')
  await expect(copies.create([{ bookId: 1 }])).rejects.toThrow('the option multi')
  const refusal = await copies.go().catch(String)
  expect(refusal).toContain('@Action()')
  expect(await copies.stop().catch(String)).toBe(refusal.replace('offer go', 'offer stop'))
})

test('an unknown path lists the mounted ones for the server alone', async () => {
  const app = makeApp().get('/slip', (req): unknown => req.app.service('copeis'))
  expect(() => app.service('copeis')).toThrow("The mounted paths are 'copies'.")
  const { http, client } = await serve(app)
  expect(JSON.stringify((await http('GET', '/slip')).body)).not.toContain('copies')
  expect(await client().service('copeis').index().catch(String)).not.toContain('copies')
})

test.each([{}, { userCache: 5, confirmPassword: true }])('log-in with no users names its option: %j', async (more) => {
  const app = createApp().configure(authentication({ secret: 'x'.repeat(32), ...more }))
  await expect(serve(app.use('/members', new MapService()))).rejects.toThrow(/its option users\..*'members'/)
})

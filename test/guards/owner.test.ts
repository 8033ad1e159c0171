import { Access, Action, allOf, anyOf, AppliesScope, BelongsTo, createApp, Field, MapService, member } from 'alula'
import { Model, owner, parent, role, type Rule, type StoreOptions } from 'alula'
import { named, withNamedUsers } from '../support/named-users'
import { loggedApp, serve } from '../support/serve'
import { onEveryStore } from '../support/stores'

class Loan {
  @Field({ type: String }) id!: string
  @Field({ type: String }) memberId?: string
  @Field({ type: String, readonly: true }) clerkId?: string
  @Field({ type: String, write: role('admin') }) payerId?: string
  @Field({ type: Number }) shelf?: number
}

const librarian = role('librarian')

async function start(rule: Rule, options: StoreOptions = {}, path = '/loans') {
  @Model(Loan)
  @Access(rule)
  class Loans extends MapService {}
  const { app, logs } = loggedApp()
  const { http } = await serve(withNamedUsers(app).use(path, new Loans(options)))
  const as = (user: string, method: string, url: string, data?: unknown) => http(method, url, data, named(user))
  return { as, logs }
}

describe('an owner inside anyOf', () => {
  const either = anyOf(librarian, owner('memberId'))

  test.each([
    ['after the role', either, {}, { memberId: 'librarian' }],
    ['before the role', anyOf(owner('memberId'), librarian), {}, { memberId: 'librarian' }],
    ['nested', allOf(either, owner('clerkId')), {}, { memberId: 'librarian', clerkId: 'librarian' }],
    ['with a value that was sent', either, { memberId: 'ann' }, { memberId: 'ann' }],
    ['on a readonly field', anyOf(librarian, owner('clerkId')), { clerkId: 'ann' }, { clerkId: 'librarian' }],
    ['on a guarded field', anyOf(librarian, owner('payerId')), { payerId: 'librarian' }, { payerId: 'librarian' }],
    ['beside another owner', anyOf(librarian, owner('memberId'), owner('clerkId')), {}, {}],
    ['on the id', anyOf(librarian, owner('id')), {}, {}],
  ])('%s', async (_name, rule, sent, stored) => {
    const { as } = await start(rule)
    const { body } = await as('librarian', 'POST', '/loans', sent)
    expect(body).toEqual({ id: expect.not.stringMatching('librarian'), ...stored })
  })

  test('fills a bulk create and an upsert, and takes over no record that exists', async () => {
    const { as } = await start(either, { multi: true })
    const made = await as('librarian', 'POST', '/loans', [{}, { id: 'a', memberId: 'ann' }])
    expect(made.body).toMatchObject([{ memberId: 'librarian' }, { memberId: 'ann' }])
    expect((await as('librarian', 'PATCH', '/loans/b', {})).body).toEqual({ id: 'b', memberId: 'librarian' })
    expect((await as('librarian', 'PATCH', '/loans/a', {})).body).toEqual({ id: 'a', memberId: 'ann' })
    expect((await as('librarian', 'PUT', '/loans/a', {})).body).toEqual({ id: 'a' })
  })

  test("yields to the path's parameter", async () => {
    const { as } = await start(either, {}, '/members/:memberId/loans')
    expect((await as('librarian', 'POST', '/members/ann/loans', {})).body.memberId).toBe('ann')
  })

  test('never lets in a record that the scope would refuse', async () => {
    const { as } = await start(anyOf(owner('clerkId'), () => ({ shelf: 1 })))
    expect((await as('ann', 'POST', '/loans', { shelf: 2 })).status).toBe(403)
  })
})

onEveryStore('a misspelt owner', (make) => {
  test('is a warning at start, and a logged 500 for each call', async () => {
    const store = make({})
    @Model(Loan)
    @Access(owner('membrId'))
    class Loans extends store.constructor {}
    const { app, logs } = loggedApp()
    const { http } = await serve(withNamedUsers(app).use('/loans', Object.setPrototypeOf(store, Loans.prototype)))
    expect(logs.filter(({ msg }) => msg.includes('membrId'))).toMatchObject([
      { msg: expect.stringMatching(/Loans\.index.*Name one of: id, memberId/) },
    ])
    for (const [method, url, data] of [
      ['GET', ''],
      ['GET', '/a'],
      ['POST', '', {}],
      ['PATCH', '/a', {}],
      ['DELETE', '/a'],
    ] as const) {
      logs.length = 0
      const { status, body } = await http(method, `/loans${url}`, data, named('ann'))
      expect([status, JSON.stringify(body).includes('membrId')]).toEqual([500, false])
      expect(JSON.stringify(logs)).toContain('scope that is not a valid query')
    }
  })
})

test("a bad value in the path is still the client's fault", async () => {
  const { as } = await start(librarian, {}, '/shelves/:shelf/loans')
  expect((await as('librarian', 'GET', '/shelves/top/loans')).status).toBe(400)
  const { client } = await serve(createApp().use('/shelves/:shelf/loans', new MapService()))
  await expect(client().service('shelves/\ud800/loans').index()).rejects.toMatchObject({ code: 400 })
})

describe('a rule with a scope on an exposed method', () => {
  class Renewal extends Loan {
    @BelongsTo('members', 'memberId') member?: object
  }

  function appWith(rule: Rule) {
    @Model(Renewal)
    @Access({ renew: rule, careful: rule })
    class Loans extends MapService {
      @Action() renew() {}
      @Action() @AppliesScope() careful() {}
    }
    const { app, logs } = loggedApp()
    return { app: app.use('/members', new MapService()).use('/loans', Loans), logs }
  }

  test('owner earns a warning', async () => {
    const { app, logs } = appWith(anyOf(librarian, owner('memberId')))
    await serve(app)
    expect(logs.filter(({ msg }) => msg.includes('@AppliesScope()'))).toMatchObject([
      { msg: expect.stringContaining("owner('memberId') confines Loans.renew") },
    ])
  })

  test.each([member('memberId', 'members'), parent('member')])('%p stops the start', async (rule) => {
    await expect(serve(appWith(rule).app)).rejects.toThrow(/Loans\.renew.*ALULA_SCOPE_NOT_APPLIED/)
  })
})

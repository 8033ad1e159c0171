import { Access, createApp, Field, MapService, owner, TypedService, type StoreOptions } from 'alula'
import { SqlService } from 'alula/sql'
import { IsOptional, IsString } from 'class-validator'
import fc from 'fast-check'
import { onEveryDatabase } from '../support/stores'
import { onEveryTransport } from '../support/transports'

class Note {
  @Field({ type: String }) id!: string
  @IsString() userId!: string
  @IsOptional() @IsString() text?: string
  @Field({ type: String, hidden: true }) secret?: string
}

@Access(owner('userId'))
class Notes extends TypedService<Note> {}

function suite(makeStore: (options: StoreOptions) => object) {
  onEveryTransport((start) => {
    async function scene() {
      const app = createApp()
        .use(
          ({ headers, serviceParams }) => (
            (serviceParams.user = headers['x-user'] ? { id: String(headers['x-user']) } : undefined),
            true
          ),
        )
        .use('/notes', new Notes(Note, makeStore({ multi: true, allowRemoveAll: true, paginate: { default: 50 } })))
      const notes = app.service('notes')
      await notes.create({ id: 'n1', userId: 'ann', text: 'FOREIGN', secret: 'HIDDEN' })
      const { as } = await start(app)
      return { notes, ann: await as({ 'x-user': 'ann' }), bob: await as({ 'x-user': 'bob' }), stranger: await as({}) }
    }

    test('each action reaches the owner alone, and so does its event', async () => {
      const { ann, bob, stranger } = await scene()
      const everything = { $or: [{ userId: 'ann' }, { id: 'n1' }] }
      const calls: [string, object, unknown][] = [
        ['index', { query: everything }, { total: 0, limit: 50, skip: 0, data: [] }],
        ['read', { id: 'n1' }, 404],
        ['create', { data: { id: 'n2', userId: 'ann' } }, 403],
        ['modify', { id: 'n1', data: { text: 'x' } }, 404],
        ['modify', { id: null, data: { text: 'y' }, query: { id: 'n1' } }, []],
        ['update', { id: 'n1', data: { text: 'z' } }, 404],
        ['update', { id: 'n3', data: { userId: 'ann' } }, 403],
        ['remove', { id: 'n1' }, 404],
        ['remove', { id: null }, []],
      ]
      const answers = []
      for (const [method, call, forBob] of calls) {
        expect((await stranger('notes', method, call)).error.code).toBe(401)
        const { data, error } = await bob('notes', method, call)
        expect(error?.code ?? data).toEqual(forBob)
        answers.push(await ann('notes', method, call))
      }
      const heard = await ann.heard?.()
      expect(answers.filter(({ error }) => error)).toEqual([])
      expect(JSON.stringify([answers, heard])).not.toContain('HIDDEN')
      if (heard) {
        expect([heard.length, await bob.heard!(), await stranger.heard!()]).toEqual([8, [], []])
      }
    })

    test('random calls find no foreign row and no hidden field, and change no foreign row', async () => {
      const { notes, bob } = await scene()
      await notes.create({ id: 'n2', userId: 'bob', secret: 'HIDDEN' })
      const value = fc.constantFrom('ann', 'bob', 'n1', 'n2', 'n3', '')
      const field = fc.constantFrom('id', 'userId', 'text', 'secret')
      const fields = (of: fc.Arbitrary<unknown>) => fc.dictionary(field, of, { maxKeys: 2, noNullPrototype: true })
      const filter = fields(
        fc.oneof(
          value,
          value.map(($ne) => ({ $ne })),
          value.map(($gte) => ({ $gte })),
        ),
      )
      const query = fc.oneof(
        fc.constant({}),
        filter,
        fc.array(filter, { minLength: 1, maxLength: 2 }).map(($or) => ({ $or })),
        field.map((name) => ({ $select: [name] })),
      )
      const method = fc.constantFrom('index', 'read', 'create', 'modify', 'update', 'remove')
      let succeeded = 0
      await fc.assert(
        fc.asyncProperty(
          method,
          fc.constantFrom('n1', 'n2', 'n3', null),
          fields(value),
          query,
          async (name, id, data, query) => {
            const call = {
              id: ['index', 'create'].includes(name) ? undefined : id,
              data: ['create', 'modify', 'update'].includes(name) ? data : undefined,
              query,
            }
            const answer = await bob('notes', name, call)
            if (!answer.error) {
              succeeded++
            }
            await notes.modify('n1', { text: 'FOREIGN' })
            expect(answer.error?.code ?? 200).toBeLessThan(500)
            expect(JSON.stringify([answer, await bob.heard?.()])).not.toMatch(/FOREIGN|HIDDEN|"secret":|"userId":"ann"/)
          },
        ),
        { seed: 5, numRuns: 60 },
      )
      expect(succeeded).toBeGreaterThan(10)
      expect(await notes.index({ paginate: false, query: { userId: { $ne: 'bob' } } })).toEqual([
        { id: 'n1', userId: 'ann', text: 'FOREIGN', secret: 'HIDDEN' },
      ])
    })
  })
}

describe('leaks on MapService', () => suite((options) => new MapService(options)))
onEveryDatabase('leaks', ({ db, table }) => suite((options) => new SqlService({ db, table: table(), ...options })))

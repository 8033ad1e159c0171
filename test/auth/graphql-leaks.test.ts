import { Access, createApp, Field, MapService, owner, TypedService } from 'alula'
import { authentication } from 'alula/auth'
import { graphql } from 'alula/graphql'
import { SqlService } from 'alula/sql'
import { IsString } from 'class-validator'
import { createClient } from 'graphql-ws'
import { WebSocket } from 'ws'
import { serve, until } from '../support/serve'
import { onEveryDatabase } from '../support/stores'

class Note {
  @Field({ type: String }) id!: string
  @IsString() userId!: string
}

@Access(owner('userId'))
class Notes extends TypedService<Note> {}

function suite(makeStore: () => object) {
  test('each action and event reaches the owner alone', async () => {
    const strategies = { byName: { login: ({ name }: any) => name } }
    const app = createApp()
      .configure(authentication({ secret: 's'.repeat(32), strategies }))
      .configure(graphql())
      .use('/users', new MapService({ multi: true }), { methods: [] })
      .use('/notes', new Notes(Note, makeStore()))
    await app.service('users').create([{ id: 'ann' }, { id: 'bob' }])
    const { http, url } = await serve(app)
    const as = async (name?: string) => {
      const headers: any = name
        ? {
            authorization: `Bearer ${(await http('POST', '/authentication', { strategy: 'byName', name })).body.accessToken}`,
          }
        : {}
      const client = createClient({
        url: `${url.replace('http', 'ws')}/graphql`,
        webSocketImpl: WebSocket,
        connectionParams: headers,
        retryAttempts: 0,
      })
      const heard: unknown[] = []
      for (const event of ['Created', 'Modified', 'Updated', 'Removed']) {
        client.subscribe(
          { query: `subscription { note${event} { id } }` },
          { next: ({ data }) => heard.push(data), error() {}, complete() {} },
        )
      }
      const roundTrip = () => client.iterate({ query: '{ notes { total } }' }).next()
      await roundTrip()
      const ask = async (query: string) => {
        const { data, errors } = (await http('POST', '/graphql', { query }, headers)).body
        return errors?.[0].extensions.code ?? Object.values(data)[0]
      }
      return { ask, heard, roundTrip, client }
    }
    const [ann, bob, stranger] = [await as('ann'), await as('bob'), await as()]
    const note = { id: 'n' }
    for (const [query, forBob, forAnn] of [
      ['mutation { createNote(data: { id: "n", userId: "ann" }) { id } }', 403, note],
      ['{ notes { total } }', { total: 0 }, { total: 1 }],
      ['{ note(id: "n") { id } }', 404, note],
      ['mutation { modifyNote(id: "n", data: {}) { id } }', 404, note],
      ['mutation { updateNote(id: "n", data: {}) { id } }', 404, note],
      ['mutation { removeNote(id: "n") { id } }', 404, note],
    ] as const) {
      expect([await stranger.ask(query), await bob.ask(query), await ann.ask(query)]).toEqual([401, forBob, forAnn])
    }
    await until(() => ann.heard.length === 4)
    await Promise.all([bob.roundTrip(), stranger.roundTrip()])
    expect([bob.heard, stranger.heard]).toEqual([[], []])
    for (const { client } of [ann, bob, stranger]) {
      await client.dispose()
    }
  })
}

describe('GraphQL leaks on MapService', () => suite(() => new MapService({ paginate: { default: 9 } })))
onEveryDatabase('GraphQL leaks', ({ db, table }) =>
  suite(() => new SqlService({ db, table: table(), paginate: { default: 9 } })),
)

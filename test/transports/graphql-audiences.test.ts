import { Access, createApp, Field, MapService, Model, owner, type App } from 'alula'
import { graphql } from 'alula/graphql'
import { createClient } from 'graphql-ws'
import { WebSocket } from 'ws'
import { atEnd, serve } from '../support/serve'

class Task {
  @Field({ type: String }) title?: string
  @Field({ type: String }) userId?: string
}

class Invite {
  @Field({ type: String }) code?: string
}

@Model(Task)
@Access(owner('userId'))
class Tasks extends MapService<Task> {}

@Model(Invite)
class Invites extends MapService<Invite> {}

async function start(app: App) {
  app.configure(graphql()).on('connection', (connection) => {
    connection.user = connection.connectionParams as { id: string }
  })
  const { url, http } = await serve(app)

  /** Subscribes as a user. The function that it gives takes what has come, after a round trip. */
  async function subscribe(id: string, query: string) {
    const client = createClient({ url: `${url}/graphql`, webSocketImpl: WebSocket, connectionParams: { id } })
    atEnd(() => client.dispose())
    const results: unknown[] = []
    client.subscribe(
      { query },
      { next: (next) => results.push(next), error: (error) => results.push(error), complete() {} },
    )
    const roundTrip = () => client.iterate({ query: '{ __typename }' }).next()
    await roundTrip()
    return () => roundTrip().then(() => results.splice(0))
  }
  return { http, subscribe }
}

test.each([true, false])('with announceExits %s, a record that leaves a scope', async (announceExits) => {
  const app = createApp().use('/tasks', Tasks, { announceExits })
  const { subscribe } = await start(app)
  await app.service('tasks').create({ id: '1', title: 'Old', userId: 'ann' } as Task)
  const query = 'subscription { taskRemoved { id title userId } }'
  const clients = [await subscribe('ann', query), await subscribe('bo', query), await subscribe('eve', query)]

  await app.service('tasks').modify('1', { title: 'New', userId: 'bo' })
  const exits = announceExits ? [{ data: { taskRemoved: { id: '1', title: null, userId: null } } }] : []
  expect(await Promise.all(clients.map((heard) => heard()))).toEqual([exits, [], []])
})

test('a service with broadcast: false has its mutations, and no subscription', async () => {
  const { http } = await start(createApp().use('/tasks', Tasks).use('/invites', Invites, { broadcast: false }))
  const query = '{ __schema { mutationType { fields { name } } subscriptionType { fields { name } } } }'
  const { mutationType, subscriptionType } = (await http('POST', '/graphql', { query })).body.data.__schema
  expect(mutationType.fields).toContainEqual({ name: 'createInvite' })
  expect(subscriptionType.fields.map(({ name }: any) => name)).toEqual([
    'taskCreated',
    'taskModified',
    'taskUpdated',
    'taskRemoved',
  ])
})

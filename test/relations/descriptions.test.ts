import Ajv from 'ajv/dist/2020'
import { BelongsTo, CountOf, createApp, Field, MapService, TypedService } from 'alula'
import { graphql } from 'alula/graphql'
import { openapi } from 'alula/openapi'
import { createClient } from 'graphql-ws'
import { buildClientSchema, getIntrospectionQuery, printSchema } from 'graphql'
import { WebSocket } from 'ws'
import { named } from '../support/named-users'
import { atEnd, serve } from '../support/serve'
import { seed, trackerApp, User } from './tracker'

async function start(app = trackerApp((options) => new MapService(options)), fill: (app: any) => unknown = seed) {
  const server = await serve(app.configure(graphql()).configure(openapi()))
  await fill(app)
  const ask = async (query: string, variables?: object) =>
    (await server.http('POST', '/graphql', { query, variables }, named('ann'))).body
  return { app, ask, ...server }
}

describe('GraphQL', () => {
  test('reads each selected relation once, through fragments, variables and directives', async () => {
    const app = trackerApp((options) => new MapService(options))
    const reads: string[] = []
    app.hooks({ before: { index: ({ path, params }: any) => void (params.provider && reads.push(path)) } })
    const { ask } = await start(app)
    const document = `query ($most: Int, $no: Boolean!) {
      tasks { data { id ...Who ... on Task { comments(sort: [{ rank: DESC }], limit: $most) { id } } }
              data { newest: comments(limit: $most, sort: [{ rank: DESC }]) { author { name } } }
              data { project @include(if: $no) { id } ... @skip(if: true) { project { id } } } } }
      fragment Who on Task { assignee { name email } commentCount(filter: { rank: { gt: 1 } }) }`
    const byAnn = [{ author: { name: 'ANN' } }]
    expect((await ask(document, { most: 1, no: false })).data.tasks.data).toEqual([
      { id: 'a', assignee: { name: 'BO', email: null }, commentCount: 2, comments: [{ id: 'a3' }], newest: byAnn },
      { id: 'b', assignee: { name: 'ANN', email: 'ann@x.org' }, commentCount: 0, comments: [], newest: [] },
      { id: 'c', assignee: null, commentCount: 0, comments: [{ id: 'c1' }], newest: [{ author: null }] },
    ])
    expect(reads).toEqual(['tasks', 'users', 'comments', 'users', 'comments'])
  })

  test('filters and sorts by relations', async () => {
    const { ask } = await start()
    const found = async (args: string) => {
      const { data, errors } = await ask(`{ tasks(${args}) { data { id } } }`)
      return errors?.[0].extensions.code ?? data.tasks.data.map(({ id }: any) => id).join()
    }
    expect(await found('filter: { project: { is: { name: { eq: "Website" } } } }')).toBe('a,b')
    expect(await found('filter: { comments: { some: {}, none: { OR: [{ rank: { eq: 3 } }] } } }')).toBe('c')
    expect(await found('sort: [{ commentCount: DESC }]')).toBe('a,c,b')
    expect(await found('sort: [{ project: { name: ASC } }, { title: DESC }]')).toBe('c,b,a')
    for (const bad of ['filter: { project: { is: null } }', 'filter: { comments: {} }', 'sort: [{ project: {} }]']) {
      expect(await found(bad)).toBe(400)
    }
  })

  test('includes in a mutation, and refuses clashing aliases before it writes', async () => {
    const { ask, app } = await start()
    const modify = (title: string, fields: string) =>
      ask(`mutation { modifyTasks(filter: { id: { eq: "a" } }, data: { title: "${title}" }) { ${fields} } }`)
    expect((await modify('New', 'project { team { id } }')).data.modifyTasks).toEqual([
      { project: { team: { id: 'red' } } },
    ])
    const { errors } = await modify('No', 'one: comments(limit: 1) { id } all: comments { id }')
    expect(errors[0].extensions).toMatchObject({
      code: 400,
      message: expect.stringContaining("'comments' is selected"),
    })
    expect((await app.service('tasks').read('a')).title).toBe('New')
  })

  test('gives null for the related fields of an event', async () => {
    const { app, url } = await start()
    class BosSocket extends WebSocket {
      constructor(address: string, protocol: string) {
        super(address, protocol, { headers: named('bo') })
      }
    }
    const client = createClient({ url: `${url.replace('http', 'ws')}/graphql`, webSocketImpl: BosSocket })
    atEnd(() => client.dispose())
    const heard = client.iterate({ query: 'subscription { taskModified { id project { id } } }' }).next()
    await client.iterate({ query: '{ task(id: "a") { id } }' }).next()
    await app.service('tasks').modify('a', { title: 'T' })
    expect((await heard).value).toEqual({ data: { taskModified: { id: 'a', project: null } } })
  })
})

test('OpenAPI describes related fields, their queries, and the conflict of a remove', async () => {
  const { http } = await start()
  const { paths, components } = (await http('GET', '/openapi.json')).body
  const parameters = Object.fromEntries(paths['/tasks'].get.parameters.map((one: any) => [one.name, one.schema]))
  const keysOf = (name: string) => Object.keys(parameters[name].properties)
  expect(keysOf('$include')).toEqual(['project', 'assignee', 'comments', 'commentCount'])
  expect([keysOf('project'), keysOf('comments')]).toEqual([['$is'], ['$some', '$none']])
  expect(keysOf('$sort')).toEqual(expect.arrayContaining(['commentCount', 'project.name']))
  expect(keysOf('$sort')).not.toContain('assignee.secret')
  expect(['users', 'memberships'].map((path) => 409 in paths[`/${path}/{id}`].delete.responses)).toEqual([true, false])
  expect(components.schemas.TaskInput.properties).not.toHaveProperty('project')

  const isTask = new Ajv({ strict: false }).compile({ components, $ref: '#/components/schemas/Task' })
  const includes = keysOf('$include').map((name) => `$include[${name}]=true`)
  const { body } = await http('GET', `/tasks/a?${includes.join('&')}`, undefined, named('ann'))
  expect([isTask(body), isTask({ ...body, comments: [{}] }), isTask({ ...body, project: {} })]).toEqual([
    true,
    false,
    false,
  ])
})

test('a closed service shows only what a relation exposes of it', async () => {
  class Post {
    @Field({ type: String }) authorId!: string
    @BelongsTo('users', 'authorId', { expose: ['name'] }) author?: User
    @BelongsTo('users', 'authorId') writer?: User
    @CountOf('users', 'name') namesakes?: number
  }
  const app: any = createApp()
    .use('/users', new TypedService(User, new MapService()), { transports: ['websocket'] })
    .use('/posts', new TypedService(Post, new MapService()))
  const { ask, http } = await start(app, async () => {
    await app.service('users').create({ id: 'ann', name: 'Ann', email: 'ann@x.org' })
    await app.service('posts').create({ authorId: 'ann' })
  })
  const args = 'filter: { author: { is: { name: { eq: "Ann" } } } }, sort: [{ author: { name: ASC } }]'
  expect(await ask(`{ posts(${args}) { data { author { __typename id name } } } }`)).toEqual({
    data: { posts: { data: [{ author: { __typename: 'PostAuthor', id: 'ann', name: 'Ann' } }] } },
  })
  const schema = printSchema(buildClientSchema((await ask(getIntrospectionQuery())).data))
  expect(schema + JSON.stringify((await http('GET', '/openapi.json')).body)).not.toMatch(/email|writer|namesakes/)
})

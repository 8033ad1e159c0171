import { Action, createApp, Field, MapService, Middleware, Model, type Params } from 'alula'
import { graphql } from 'alula/graphql'
import { serve } from '../support/serve'
import { onEveryTransport } from '../support/transports'

class Job {
  @Field({ type: String }) name?: string
}

const seen = ({ route, query }: Params) => ({ route, query })

@Model(Job)
class Jobs extends MapService<Job> {
  @Middleware((req) => req.params.id !== 'secret')
  @Action({ method: 'GET', path: '/:id/stats' })
  stats(_data: unknown, params: Params) {
    return seen(params)
  }
  @Action({ path: '/:id/logs/:day?' }) logs(_data: unknown, params: Params) {
    return seen(params)
  }
  @Action({ path: '/:id(^\\d+$)/retry' }) retry(_data: unknown, params: Params) {
    return seen(params)
  }
  @Action({ path: '/:id/rename' }) rename(data: { id: string }, { route }: Params) {
    return { id: route?.id ?? data.id }
  }
  @Action() plain(_data: unknown, params: Params) {
    return seen(params)
  }
}

const makeApp = () => createApp().use('/jobs', new Jobs()).use('/teams/:teamId/jobs', new Jobs())

describe.each(['websocket', 'rest'] as const)('the client over %s', (transport) => {
  const start = async () => {
    const { client, http } = await serve(makeApp())
    const connected = client({ transport })
    return { http, jobs: connected.service('jobs'), teamJobs: connected.service('teams/3/jobs') }
  }

  test.each([7, 'a/b?c=d&e#f %2F é'])('gives the method what its own URL would: %p', async (id) => {
    const { jobs, http } = await start()
    const answer = await jobs.stats(undefined, { route: { id }, query: { since: 'May' } })
    expect(answer).toEqual({ route: { id: String(id) }, query: { since: 'May' } })
    expect((await http('GET', `/jobs/${encodeURIComponent(id)}/stats?since=May`)).body).toEqual(answer)
  })

  test('middleware sees the parameter', async () => {
    const { jobs } = await start()
    await expect(jobs.stats(undefined, { route: { id: 'secret' } })).rejects.toMatchObject({ code: 403 })
  })

  test('an optional parameter may be left out', async () => {
    const { jobs } = await start()
    expect((await jobs.logs({}, { route: { id: 1 } })).route).toEqual({ id: '1' })
    expect((await jobs.logs({}, { route: { id: 1, day: 'mon' } })).route).toEqual({ id: '1', day: 'mon' })
  })

  test("the service's own parameters stay, and cannot be replaced", async () => {
    const { teamJobs } = await start()
    expect((await teamJobs.stats(undefined, { route: { id: 1 } })).route).toEqual({ teamId: '3', id: '1' })
    await expect(teamJobs.stats(undefined, { route: { id: 1, teamId: 4 } })).rejects.toThrow("no parameter 'teamId'")
  })

  test.each([
    [undefined, "stats needs text or a number for ':id'"],
    [{}, "stats needs text or a number for ':id'"],
    [{ id: '' }, "stats needs text or a number for ':id'"],
    [{ id: { $ne: 1 } }, "stats needs text or a number for ':id'"],
    [{ id: undefined }, "'id' in the query is undefined"],
    [{ di: 1 }, "has no parameter 'di'"],
    [{ id: 'x'.repeat(5000) }, 'idLength'],
    ['7', '$route must be an object'],
  ])('a route that does not fill the path is a 400 (%#)', async (route, message) => {
    const { jobs } = await start()
    await expect(jobs.stats(undefined, { route })).rejects.toMatchObject({
      code: 400,
      message: expect.stringContaining(message),
    })
  })

  test("a parameter with a pattern is filled only by the method's own URL", async () => {
    const { jobs, http } = await start()
    await expect(jobs.retry({}, { route: { id: 'not digits' } })).rejects.toMatchObject({ code: 400 })
    expect((await http('POST', '/jobs/12/retry', {})).body.route).toEqual({ id: '12' })
  })

  test('a method that takes its id from the data still runs with no route', async () => {
    expect(await (await start()).jobs.rename({ id: '5' })).toEqual({ id: '5' })
  })

  test('a method with no parameters keeps $route as a key of its own', async () => {
    const { jobs } = await start()
    expect(await jobs.plain({}, { query: { $route: 'north' } })).toEqual({ route: {}, query: { $route: 'north' } })
  })
})

onEveryTransport((start, provider) => {
  test('$route in the query fills the path', async () => {
    const { call, http } = await start(makeApp())
    const answer =
      provider === 'rest'
        ? (await http('POST', '/jobs?$route[id]=7', {}, { 'x-service-method': 'stats' })).body
        : (await call('jobs', 'stats', { query: { $route: { id: 7 } } })).data
    expect(answer).toEqual({ route: { id: '7' }, query: {} })
  })
})

test('$route fills the path over GraphQL', async () => {
  const { http } = await serve(createApp().configure(graphql()).use('/jobs', Jobs))
  const query = 'query ($query: JSON) { jobsStats(query: $query) }'
  const ask = async (variables: object) => (await http('POST', '/graphql', { query, variables })).body
  expect((await ask({ query: { $route: { id: 7 } } })).data).toEqual({ jobsStats: { route: { id: '7' }, query: {} } })
  expect((await ask({})).errors[0].message).toContain("stats needs text or a number for ':id'")
})

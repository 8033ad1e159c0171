import { createApp, Field, MapService, TypedService } from 'alula'
import { graphql } from 'alula/graphql'
import fc from 'fast-check'
import { patternTest } from '../../src/query/like'
import { serve, until } from '../support/serve'
import { onEveryTransport } from '../support/transports'

class Note {
  @Field({ type: String }) text?: string
}

const times = <Item>(count: number, make: (at: number) => Item) => Array.from({ length: count }, (_, at) => make(at))
const sortBy = (count: number) => Object.fromEntries(times(count, (at) => [`f${at}`, 1]))
const search = (count: number, $ilike: string) => ({ $or: times(count, () => ({ text: { $ilike } })) })

const costly: [string, object][] = [
  ['queryPatterns', search(33, '%word%')],
  ['queryPatterns', search(200, '%word%')],
  ['patternLength', search(5, `%${'e%'.repeat(500)}`)],
  ['patternPasses', { text: { $like: `%${'a'.repeat(998)}b` } }],
  ['patternPasses', { text: { $like: `%${'_'.repeat(101)}%` } }],
  ['patternPasses', { text: { $like: `%${'a_'.repeat(100)}b%` } }],
  ['patternPasses', search(1, `%${'aA'.repeat(51)}%`)],
  ['patternPasses', search(11, `%${'ab'.repeat(10)}c%`)],
  ['queryConditions', { $or: times(500, (at) => ({ text: `${at}` })) }],
  ['queryConditions', { $and: times(170, () => ({ $or: [{ text: { $gt: 'a', $lt: 'b' } }] })) }],
  ['sortKeys', { $sort: sortBy(17) }],
  ['selectedFields', { $select: times(501, () => 'text') }],
]

const sentence = 'the state of the art that these three theorists thought they had, then and there'
const ordinary = [
  search(32, `%${sentence}%`),
  { text: { $like: `${'a'.repeat(1000)}%` } },
  { text: { $like: '%____-__-__%' } },
  { $or: times(499, (at) => ({ text: `${at}` })) },
  { text: { $in: times(900, String) } },
]

function notes(limits = {}) {
  return createApp({ limits }).use('/loose', new MapService()).use('/typed', new TypedService(Note, new MapService()))
}

onEveryTransport((start) => {
  test.each(['loose', 'typed'])('a costly query on the %s service is a 400 that names its limit', async (path) => {
    const { call } = await start(notes())
    for (const [limit, query] of costly) {
      const { error } = await call(path, 'index', { query })
      expect(error).toMatchObject({ code: 400, message: expect.stringContaining(`the ${limit} limit`) })
    }
    for (const query of ordinary) {
      expect(await call(path, 'index', { query })).toEqual({ data: [] })
    }
  })
})

test('the limits hold for $json, GraphQL and live lists', async () => {
  const { http, client } = await serve(notes().configure(graphql()))
  const empties = encodeURIComponent(JSON.stringify({ $and: times(500, () => ({})) }))
  expect((await http('GET', `/loose?$json=${empties}`)).body.message).toMatch('queryConditions')
  const OR = times(33, () => ({ text: { ilike: '%a%' } }))
  const query = 'query ($filter: NoteFilter) { typed(filter: $filter) { total } }'
  const { body } = await http('POST', '/graphql', { query, variables: { filter: { OR } } })
  expect(body.errors[0].message).toMatch('queryPatterns')
  const live = client()
    .service('loose')
    .live({ query: search(33, '%a%') })
  live.subscribe(() => {})
  await until(() => live.getStatus() === 'failed')
  expect(live.error.message).toMatch('queryPatterns')
})

test('server code has no such limits, and an app may raise them', async () => {
  const app = notes({ sortKeys: 17 })
  for (const [, query] of costly) {
    expect(await app.service('loose').index({ query })).toEqual([])
  }
  const { client } = await serve(app)
  expect(
    await client()
      .service('loose')
      .index({ query: { $sort: sortBy(17) } }),
  ).toEqual([])
})

test('long patterns match as a regular expression would', () => {
  const letters = fc.array(fc.constantFrom('a', 'a', 'a', 'b', '😀'), { maxLength: 140, size: 'max' })
  // The pattern is cut from the text, so that it often matches, and then changed in a few places.
  const edits = fc.array(fc.tuple(fc.nat(), fc.constantFrom('_', '_', '%', 'b', '')), { maxLength: 4 })
  const ends = fc.constantFrom('%', '%', '')
  let matches = 0
  fc.assert(
    fc.property(letters, fc.nat(9), fc.nat(9), edits, ends, ends, (points, head, tail, changes, before, after) => {
      const cut = points.slice(head, points.length - tail)
      for (const [at, token] of changes) {
        cut[at % (cut.length || 1)] = token
      }
      const [text, pattern] = [points.join(''), before + cut.join('') + after]
      const expected = new RegExp(`^${pattern.replace(/%+/g, '.*').replaceAll('_', '.')}$`, 'u').test(text)
      matches += Number(expected)
      const fits = patternTest(pattern)
      expect([fits(text), fits(text)]).toEqual([expected, expected])
    }),
    { seed: 3, numRuns: 3000 },
  )
  expect(matches).toBeGreaterThan(500)
})

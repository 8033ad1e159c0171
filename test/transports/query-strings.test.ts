import { parse } from 'qs'
import { parseSimpleQuery } from '../../src/server/rest/simple-query'
import { seeded } from '../support/random'

test('a query string that is parsed without qs comes out as qs would give it', () => {
  const random = seeded(7)
  const pick = (...values: string[]) => random.pick(values)
  const some = (most: number, make: () => string) => Array.from({ length: random.below(most + 1) }, make)
  const name = () =>
    random.below(10) > 0 ? pick('a', 'b', '$sort', '%24in', 'c_1') : pick('', '0', 'toString', '__proto__', 'a.b', ']')
  const key = () => name() + some(3, () => pick('[', '%5B') + name() + pick(']', '%5d')).join('')
  const value = () => some(2, () => pick('1', 'x+y', '%20', '%26', '%3D', '%5D', '[', ']', ',', '=', 'é')).join('')
  let simple = 0
  for (let round = 0; round < 5000; round++) {
    const text = some(3, () => key() + pick('=', '=', '=', '=', '') + value()).join('&')
    const query = parseSimpleQuery(text, 2)
    if (query) {
      simple++
      const expected = parse(text, { allowPrototypes: true, depth: 2, strictDepth: true })
      expect([text, JSON.stringify(query)]).toEqual([text, JSON.stringify(expected)])
    }
  }
  expect(simple).toBeGreaterThan(500)
})

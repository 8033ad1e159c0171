import { toJson } from '../../src/values/json'
import { seeded } from '../support/random'

class Inheriting {
  own = 1
}
Object.assign(Inheriting.prototype, { inherited: 2 })
class OwnDate extends Date {
  toJSON = () => 'mine'
}

const leaves = [
  ...[
    null,
    undefined,
    true,
    0,
    -0,
    1e21,
    0.1,
    NaN,
    -Infinity,
    '',
    'plain',
    '"\\\n\0',
    '\ud800',
    '😀\u2028',
    Symbol(),
    () => {},
  ],
  ...[
    new Date(NaN),
    new Date('0000-01-01T00:00:00Z'),
    new Date(8.64e15),
    new Date(-8.64e15),
    new Date(-1),
    new OwnDate(0),
  ],
  ...[
    new Inheriting(),
    new Map([[1, 2]]),
    Buffer.from('a'),
    new Uint8Array(2),
    Object(1),
    Object('a'),
    new Error('e'),
    Array(2),
  ],
  ...[Object.create(null), { toJSON: () => undefined }, { toJSON: 1 }, JSON.parse('{"__proto__":1,"constructor":2}')],
]

test('writes each day of a 400-year cycle, and the ends of the range, as JSON.stringify does', () => {
  const msPerDay = 86_400_000
  const days = Array.from({ length: 146_097 + 1 }, (_, at) => Date.UTC(1800, 0, 1) + at * msPerDay)
  const ends = ['0000-01-01', '0000-03-01', '0001-01-01', '9999-12-31'].map((day) => Date.parse(day))
  const dates = [...days, ...ends].flatMap((time) => [new Date(time), new Date(time + msPerDay - 1)])
  dates.push(...ends.flatMap((time) => [new Date(time - 1), new Date(time + msPerDay)]))
  expect(dates.filter((date) => toJson(date) !== JSON.stringify(date))).toEqual([])
})

test('gives what JSON.stringify gives, for any value', () => {
  const { below, pick } = seeded(3)
  const value = (depth: number): unknown => {
    const parts = () => Array.from({ length: below(4) }, () => value(depth + 1))
    return pick([
      () => pick(leaves),
      () => new Date((below(2 ** 30) - 2 ** 28) * 300_000 + below(300_000)),
      () => (depth > 4 ? 1 : parts()),
      () =>
        depth > 4
          ? 1
          : Object.fromEntries(parts().map((part) => [pick(['a', '1', '"', 'é'.repeat(70), `k${below(5000)}`]), part])),
    ])()
  }
  for (let done = 0; done < 20_000; done++) {
    const given = value(0)
    expect(toJson(given)).toBe(JSON.stringify(given) ?? 'null')
  }
})

import fc from 'fast-check'
import { BadRequest } from '../../src/errors/http'
import { hasFieldCondition, readClientQuery } from '../../src/query/client'
import { anchorsOf, pinnedValues } from '../../src/query/equalities'
import { timeOf } from '../../src/query/instants'
import { patternTest } from '../../src/query/like'
import { matcherOf, matchKey } from '../../src/query/match'
import { parseQuery, schemaOf } from '../../src/query/parse'
import { selectFields } from '../../src/query/select'
import { comparatorOf, compareValues } from '../../src/query/sort'

const kinds = { name: 'string', age: 'integer', done: 'boolean', due: 'date', big: 'bigint', tags: 'json' }
const fields = new Map<string, any>(Object.entries(kinds).map(([name, kind]) => [name, { kind, hidden: false }]))
fields.set('secret', { kind: 'string', hidden: true }).set('author', { kind: 'json', hidden: false, holdsHidden: true })
const closed = { idField: 'id', fields, open: false }
const open = schemaOf(undefined, 'id')
const seeded = { seed: 7, numRuns: 1000 }
const where = (query, schema = open) => parseQuery(query, schema).where
const matches = (query, record, schema = open) => matcherOf(where(query, schema), schema)(record)

describe('parsing', () => {
  test.each([
    ['done', 'false', false],
    ['due', 'null', null],
    ['name', 'null', 'null'],
    ['name', '00420', '00420'],
    ['age', '-3', -3],
    ['big', '9007199254740993', 9007199254740993n],
    ['due', '2024-01-01T02:00:00+02:00', new Date('2024-01-01T00:00:00Z')],
    ['id', '7', '7'],
  ])('%s=%s is read by its kind', (field, text, value) => {
    expect(where({ [field]: text }, closed)).toEqual({ op: 'eq', field, value })
  })

  test('reads the window, the order and the selection from text', () => {
    expect(parseQuery({ $limit: '0', $skip: '10', $sort: { age: '-1' }, $select: 'name' }, closed)).toMatchObject({
      limit: 0,
      skip: 10,
      sort: [{ field: 'age', direction: -1 }],
      select: ['name'],
    })
  })

  test.each<[object, RegExp]>([
    [{ done: 'banana' }, /boolean/],
    [{ age: '' }, /integer/],
    [{ age: '0x10' }, /integer/],
    [{ age: '9007199254740993' }, /loses digits/],
    [{ name: 5 }, /string/],
    [{ name: '\ud800' }, /surrogate/],
    [{ name: undefined }, /undefined/],
    [{ name: { $in: [undefined] } }, /undefined/],
    [{ name: {} }, /no operator/],
    [{ name: ['a'] }, /string/],
    [{ name: { $regex: 'a' } }, /operators/],
    [{ name: { $like: 'a\\' } }, /backslash/],
    [{ age: { $like: '1%' } }, /not text/],
    [{ due: '01/02/2024' }, /ambiguous/],
    [{ due: '2024-02-30' }, /does not exist/],
    [{ due: '2024-01-01T02:00:00 02:00' }, /%2B/],
    [{ tags: 'a' }, /only with null/],
    [{ other: 1 }, /known field/],
    [{ $where: '1' }, /known operator/],
    [{ $or: { name: 'a' } }, /list of filters/],
    [{ $or: [{ $limit: 1 }] }, /known operator/],
    [{ $limit: 'abc' }, /whole number/],
    [{ $limit: '-5' }, /whole number/],
    [{ $sort: { 'lower(name)': 1 } }, /known field/],
    [{ $sort: { name: 'up' } }, /1 or -1/],
    [{ $select: ['other'] }, /known field/],
  ])('refuses %j', (query, message) => {
    expect(() => where(query, closed)).toThrow(BadRequest)
    expect(() => where(query, closed)).toThrow(message)
  })

  test('any input is parsed or refused with a 400, and reading twice changes nothing', () => {
    const key = fc.constantFrom(
      ...fields.keys(),
      'id',
      '__proto__',
      'constructor',
      ...'$or $and $in $ne $lt $like $sort $select $limit'.split(' '),
    )
    const query = fc.object({ key, maxDepth: 3, maxKeys: 2, withBigInt: true, withDate: true })
    fc.assert(
      fc.property(query, fc.constantFrom(open, closed), (sent, schema) => {
        try {
          const read = readClientQuery(sent, schema)
          expect(readClientQuery(read, schema)).toEqual(read)
          matches(read, { name: 'a' }, schema)
        } catch (error) {
          if (!(error instanceof BadRequest)) {
            throw error
          }
        }
      }),
      seeded,
    )
  })

  test('ISO text gives the instant that Date gives', () => {
    const dates = fc.date({ min: new Date('0000-01-01Z'), max: new Date('9999-12-31Z'), noInvalidDate: true })
    fc.assert(
      fc.property(dates, (date) => timeOf(date.toISOString()) === date.getTime()),
      seeded,
    )
  })
})

describe('matching', () => {
  test.each<[object, object, boolean]>([
    [{ a: null }, {}, true],
    [{ constructor: null }, {}, true],
    [{ a: { $ne: 1 } }, {}, true],
    [{ a: { $nin: [1] } }, { a: null }, true],
    [{ a: { $nin: [1, null] } }, {}, false],
    [{ a: { $in: [null] } }, {}, true],
    [{ a: { $in: [] } }, { a: 1 }, false],
    [{ a: { $lt: 1 } }, { a: null }, false],
    [{ a: { $lte: null } }, { a: null }, false],
    [{ a: { $lt: 5 } }, { a: '1' }, false],
    [{ a: 2 }, { a: '2' }, false],
    [{ id: 2 }, { id: '2' }, true],
    [{ id: { $nin: ['2'] } }, { id: 2 }, false],
    [{ a: { $gt: '\ufffd' } }, { a: '😀' }, true],
    [{ a: { $like: 'É%' } }, { a: 'été' }, false],
    [{ a: { $ilike: 'É%' } }, { a: 'été' }, true],
    [{ $or: [] }, {}, false],
    [{ $and: [] }, {}, true],
  ])('%j on %j is %s', (query, record, verdict) => expect(matches(query, record)).toBe(verdict))

  test('equal values match, and share an index key', () => {
    for (const [field, asked, held] of [
      ['due', new Date(0), '1970-01-01T02:00:00+02:00'],
      ['big', 2n, 2],
      ['big', 2n ** 70n, 2 ** 70],
      ['big', 12n, '12'],
      ['id', '2', 2],
      ['name', null, undefined],
    ] as const) {
      expect(matches({ [field]: asked }, { [field]: held }, closed)).toBe(true)
      expect(matchKey(asked)).toBe(matchKey(held))
    }
  })

  test('a pattern means what its regular expression does', () => {
    const meanings = { a: 'a', '😀': '😀', '%': '.*', _: '.', '\\%': '%', '\\\\': '\\\\' }
    const tokens = fc.array(fc.constantFrom(...Object.keys(meanings)), { maxLength: 5 })
    const texts = fc.string({ unit: fc.constantFrom('a', '😀', '%', '\\', '\n'), maxLength: 5 })
    fc.assert(
      fc.property(tokens, texts, (parts, text) => {
        const expression = new RegExp(`^${parts.map((part) => meanings[part as 'a']).join('')}$`, 'su')
        return patternTest(parts.join(''))(text) === expression.test(text)
      }),
      { ...seeded, numRuns: 5000 },
    )
  })

  test('a pattern that would make a backtracker hang gets its answer', () => {
    expect(patternTest('%a'.repeat(200) + 'b')('a'.repeat(5000))).toBe(false)
  })
})

describe('sorting', () => {
  test('orders mixed types, nulls first', () => {
    const values = [null, false, true, 1n, 2, 10, 'B', 'a', new Date(0)]
    const rows = values.toReversed().map((a) => ({ a }))
    expect(rows.sort(comparatorOf([{ field: 'a', direction: 1 }])).map(({ a }) => a)).toEqual(values)
  })

  test('orders text as its UTF-8 bytes are', () => {
    const text = fc.string({ unit: fc.constantFrom('a', 'é', '\ufffd', '😀', '𐀀'), maxLength: 3 })
    fc.assert(
      fc.property(
        text,
        text,
        (a, b) => Math.sign(compareValues(a, b)) === Buffer.compare(Buffer.from(a), Buffer.from(b)),
      ),
      seeded,
    )
  })
})

describe("a client's query", () => {
  test('converts known fields, and leaves the rest for hooks', () => {
    const sent = Object.freeze({ $or: [{ age: { $in: '3' } }], q: '1', $limit: '5', name: { $search: 'a' } })
    expect(readClientQuery(sent, closed)).toEqual({ ...sent, $or: [{ age: { $in: [3] } }], $limit: 5 })
  })

  test.each([
    { secret: { $gt: 'm' } },
    { $and: [{ $or: [{ secret: 'a' }] }] },
    { $nor: [{ secret: 'a' }] },
    { 'secret.0': 'a' },
    { 'author.password': 'a' },
    { author: { password: 'a' } },
    { $sort: { secret: 1 } },
    { $select: 'secret' },
  ])('may not be %j', (query) => expect(() => readClientQuery(query, closed)).toThrow(/client may query/))

  test.each([
    {},
    { $or: [{}] },
    { $or: [{ age: 1 }, {}] },
    { $and: [] },
    { age: {} },
    { age: { $nin: [] } },
    { name: { $like: '%' } },
    { id: { $ne: null } },
    { $limit: 1 },
    { other: 1 },
  ])('%j is no field condition', (query) => expect(hasFieldCondition(query, closed)).toBe(false))

  test.each([
    { age: null },
    { id: { $in: [] } },
    { $or: [{ age: 1 }, { name: 'a' }] },
    { $and: [{}, { age: { $ne: 1 } }] },
  ])('%j is a field condition', (query) => expect(hasFieldCondition(query, closed)).toBe(true))
})

test('finds the values that a condition pins, and its anchors', () => {
  expect(pinnedValues(where({ a: 1, b: null, c: 1, $and: [{ c: 2 }, { d: 'x' }], $or: [{ e: 1 }, { e: 2 }] }))).toEqual(
    { a: 1, d: 'x' },
  )
  expect(anchorsOf(where({ z: { $gt: 1 }, $or: [{ a: 1 }, { b: { $in: [2] } }], c: false }))).toEqual([
    { field: 'a', value: 1 },
    { field: 'b', value: 2 },
  ])
  expect(anchorsOf(where({ $or: [{ a: 1 }, { b: { $ne: 2 } }] }))).toBeUndefined()
})

test('a selection keeps the id and the class', () => {
  class Row {}
  expect(selectFields(Object.assign(new Row() as any, { id: 1, a: 2, b: 3 }), ['a', 'c'], 'id')).toStrictEqual(
    Object.assign(new Row(), { id: 1, a: 2 }),
  )
})

// Column types that other tools make, each with values that are written by raw SQL and what clients must be shown.
import type { FieldOptions } from 'alula'
import { installCitext } from './support'

export interface ColumnCase {
  sql: string
  type: FieldOptions['type']
  /** SQL literals, and the values that are read from them. */
  rows: [literal: string, shown: unknown][]
  /** More values to filter by. */
  near?: unknown[]
  /** Set where no ordinary index can be made, or where a shown value cannot be written back. */
  noIndex?: true
  readOnly?: true
}

const at = (text: string) => new Date(text)
const quoted = (...texts: string[]) => texts.map((text): [string, unknown] => [`'${text}'`, text])
const numbers = (...values: number[]) => values.map((value): [string, unknown] => [String(value), value])

const plainWords = quoted('a', 'A', 'B', 'ab', 'a b', 'é', 'e', 'Z', '10', '9', '', 'a%')
const words = [...plainWords, ...quoted('a ', 'a\t', 'a😀', 'a😀😀😀', 'a\t\t', 'a\ufffd', 'ß', 'ss')]
const nearWords = ['b', 'É', '😀', 'a  ', 'a\0']
const text = (sql: string, rows = words): ColumnCase => ({ sql, type: String, rows, near: nearWords })
const padded = (sql: string) => text(sql, [...plainWords, ["'c '", 'c']])
const labels = (sql: string): ColumnCase => ({
  sql,
  type: String,
  rows: quoted('new', 'done', 'Held'),
  near: ['NEW', 'gone', '1', 'new '],
})
const uuid: ColumnCase = {
  sql: 'uuid',
  type: String,
  rows: quoted(
    '0a000000-0000-1000-8000-00000000000f',
    'a0000000-0000-4000-8000-000000000001',
    '9fffffff-ffff-4fff-bfff-ffffffffffff',
    'f0000000-0000-7000-8000-000000000000',
  ),
  near: ['a', '', 'nope', '9g'],
}
const integer = (sql: string, type: ColumnCase['type'], ...values: number[]): ColumnCase => ({
  sql,
  type,
  rows: numbers(0, 1, 100, ...values),
  near: [3e9, -3e9, 2 ** 53 - 1, ...(type === Number ? [0.5, 99.9, -0.5] : [])],
})
const bigint = (sql: string, ...values: bigint[]): ColumnCase => ({
  sql,
  type: BigInt,
  rows: [0n, 2n ** 53n, 2n ** 53n + 1n, ...values].map((value) => [String(value), value]),
  near: [-1n, 2n ** 53n + 2n],
})
const fraction = (sql: string, ...rows: ColumnCase['rows']): ColumnCase => ({
  sql,
  type: Number,
  rows: [...numbers(0, 0.1, -0.1, 19.99, 2), ...rows],
  near: [0.1 + 1e-9, 0.1 - 1e-9, 0.10000000149011612, 1e-7, 19.990000000000002],
})
const thirds: ColumnCase['rows'] = [
  ['0.333333333333333333333333', 1 / 3],
  ['0.333333333333333333333334', 1 / 3],
]
const decimal = (sql: string, rows: ColumnCase['rows']): ColumnCase => ({
  sql,
  type: 'decimal',
  rows,
  near: ['1.500', '1.505', '-1.5001', '9', '0.00', '12345678901234567.88', '9'.repeat(90), `1.5${'0'.repeat(90)}1`],
})
const prices = quoted('1.50', '-1.50', '-1.55', '10.00', '0.05', '12345678901234567.89', '12345678901234567.90')
const flag = (sql: string, ...rows: ColumnCase['rows']): ColumnCase => ({ sql, type: Boolean, rows })
const zeroAndOne: ColumnCase['rows'] = [
  ['0', false],
  ['1', true],
]
const nearNoon = ['12:00:00.001', '12:00:00.122', '12:00:00.124', '11:59:59.999', '09:00:00', '00:00:00.001']
const date = (sql: string, ...rows: ColumnCase['rows']): ColumnCase => ({
  sql,
  type: Date,
  rows,
  near: [...nearNoon.map((time) => at(`2024-05-06T${time}Z`)), at('0001-01-01'), at('9999-12-31T23:59:59.999Z')],
})
const noon = at('2024-05-06T12:00:00Z')
const seconds: ColumnCase['rows'] = [
  ["'2024-05-06 12:00:00'", noon],
  ["'2024-05-06 12:00:01'", at('2024-05-06T12:00:01Z')],
]
const microseconds: ColumnCase['rows'] = [
  ...seconds,
  ...['123999', '123001', '123000', '123500'].map((digits): [string, unknown] => [
    `'2024-05-06 12:00:00.${digits}'`,
    at('2024-05-06T12:00:00.123Z'),
  ]),
]
const before1970: [string, unknown] = ["'1969-12-31 23:59:59.999500'", new Date(-1)]
const days = ['2024-05-06', '2024-05-07', '0999-01-01']
const day = (sql: string): ColumnCase => ({ sql, type: 'day', rows: quoted(...days), near: ['2024-02-29'] })
const dayAsText: ColumnCase = { ...day('date'), type: String, near: ['2024', '2024-5-6', '2024-02-30', 'x'] }
const dayAsDate = date('date', ...days.map((one): [string, unknown] => [`'${one}'`, at(one)]))
const isoTexts: ColumnCase['rows'] = [
  ...microseconds,
  before1970,
  ["'2024-05-06T12:00:00.000Z'", noon],
  ["'2024-05-06T17:00:00+05:00'", noon],
  ["'2024-05-06T17:30+0530'", noon],
  ["'2024-05-06T02:00:00,5-10'", at('2024-05-06T12:00:00.500Z')],
  ["'2024-05-07T01:00:00.12+13:00'", at('2024-05-06T12:00:00.120Z')],
  ["'2024-05-06t09:00z'", at('2024-05-06T09:00:00Z')],
  ["'2024-05-06'", at('2024-05-06')],
  ["'2024-02-30'", at('2024-03-01')],
]
const json = (sql: string): ColumnCase => ({
  sql,
  type: Object,
  rows: [
    [`'{"a": [1, null]}'`, { a: [1, null] }],
    ["'null'", undefined],
  ],
  noIndex: true,
})
const list = (sql: string, item: any, ...rows: ColumnCase['rows']): ColumnCase => ({
  sql,
  type: [item],
  rows: [["'{}'", []], ...rows],
})

/** `{name}` stands for the table's name, which keeps the names of types apart. */
export const postgresTypes = {
  make: [
    installCitext,
    "create type {name}_state as enum ('new', 'done', 'Held')",
    'create domain {name}_kept as {name}_state',
    'create domain {name}_short as varchar(20) collate "en-x-icu"',
    'create domain {name}_shorter as {name}_short check (length(value) < 10)',
    "create collation {name}_any_case (provider = icu, locale = 'und-u-ks-level2', deterministic = false)",
  ],
  drop: [
    'drop table if exists {name}',
    'drop type {name}_state cascade',
    'drop domain {name}_short cascade',
    'drop collation {name}_any_case',
  ],
}

export const columnCases: Record<'sqlite' | 'postgres' | 'mysql', ColumnCase[]> = {
  sqlite: [
    text('varchar(255)'),
    text('text collate nocase'),
    text('text collate rtrim'),
    text('', [...words, ['5', '5']]),
    { ...uuid, rows: [...uuid.rows, ['5', '5']] },
    integer('integer', 'integer', -5),
    integer('int', Number, -5),
    bigint('bigint', -(2n ** 63n)),
    fraction('real', ...thirds),
    fraction('decimal(10, 2)'),
    decimal('text', [...prices, ...quoted('100', '-100', '-0.5', '0', '1.5')]),
    { ...decimal('decimal(10, 2)', [["'1.50'", '1.5'], ...quoted('-1.55', '10', '0.0000001')]), near: ['1.505'] },
    flag('boolean', ...zeroAndOne, ['2', true], ["'t'", true], ["'f'", false], ["'false'", false]),
    flag('tinyint(1)', ...zeroAndOne, ['-1', true]),
    date('text', ...isoTexts, [String(Number(noon)), noon]),
    date('datetime', ...isoTexts, [String(Number(noon) + 123), at('2024-05-06T12:00:00.123Z')], ['-1', new Date(-1)]),
    date('bigint', [String(Number(noon)), noon], ['0', new Date(0)]),
    day('date'),
    dayAsDate,
    json('json'),
    json('jsonb'),
  ],
  postgres: [
    text('text'),
    text('varchar(255) collate "en-x-icu"'),
    text('text collate {name}_any_case'),
    text('citext'),
    text('{name}_shorter'),
    padded('char(5)'),
    labels('{name}_state'),
    labels('{name}_kept'),
    uuid,
    { sql: 'time', type: String, rows: quoted('09:00:00', '10:30:00.5'), near: ['9', '09:00'] },
    { sql: 'inet', type: String, rows: quoted('10.0.0.0/8', '9.9.9.9/32'), near: ['x'] },
    { sql: 'numeric(20, 2)', type: String, rows: prices, near: ['1.5', 'x'] },
    integer('smallint', 'integer', -5),
    integer('integer', Number, -5),
    integer('numeric(10)', 'integer'),
    bigint('bigint', -(2n ** 63n)),
    bigint('numeric(30, 2)', 10n ** 18n),
    fraction('real', ['16777217', 16777216], ['0.333333333', 0.33333334]),
    fraction('double precision', ...thirds),
    fraction('numeric(10, 2)'),
    fraction('numeric(65, 30)', ...thirds),
    decimal('numeric(20, 2)', prices),
    decimal('numeric', [...prices, ...quoted('1.5', '100')]),
    flag('boolean', ['true', true], ['false', false]),
    flag('smallint', ...zeroAndOne, ['2', true]),
    flag('bit(1)', ["B'1'", true], ["B'0'", false]),
    date('timestamp(0)', ...seconds),
    date('timestamp(3)', ...seconds),
    date('timestamp', ...microseconds, before1970),
    date(
      'timestamptz',
      ...microseconds.map(([literal, shown]): [string, unknown] => [literal.replace(/'$/, "Z'"), shown]),
    ),
    {
      ...date('timestamp', ...seconds, ["'infinity'", new Date(8.64e15)], ["'-infinity'", new Date(-8.64e15)]),
      readOnly: true,
    },
    date('text', ...isoTexts),
    dayAsDate,
    day('date'),
    dayAsText,
    json('json'),
    json('jsonb'),
    list('text[]', String, [`array['a,b', '"', 'NULL', '', chr(92)]`, ['a,b', '"', 'NULL', '', '\\']]),
    list('integer[]', Number, ["'{1,2}'", [1, 2]]),
    list('bigint[]', BigInt, ["'{9007199254740993}'", [2n ** 53n + 1n]]),
    list('timestamp[]', Date, [`'{"2024-05-06 12:00:00"}'`, [noon]]),
    list('{name}_state[]', String, ["'{new,Held}'", ['new', 'Held']]),
    list('jsonb[]', Object, [`array['{"a": 1}'::jsonb]`, [{ a: 1 }]]),
  ],
  mysql: [
    text('varchar(191) collate utf8mb4_unicode_ci'),
    text('varchar(255) collate utf8mb4_general_ci'),
    text('varchar(255) collate utf8mb4_bin'),
    text('varchar(255) collate utf8mb4_uca1400_ai_ci'),
    text('varchar(255) collate utf8mb4_nopad_bin'),
    text('varchar(255) charset utf8mb3', plainWords),
    text('varchar(255) charset latin1', [...plainWords, ...quoted('€')]),
    text('text collate utf8mb4_general_ci'),
    text('longtext collate utf8mb4_nopad_bin'),
    padded('char(5) collate utf8mb4_general_ci'),
    padded('char(5) collate utf8mb4_nopad_bin'),
    labels("enum('new', 'done', 'Held')"),
    uuid,
    { sql: 'time', type: String, rows: quoted('09:00:00', '100:30:00'), near: ['9', '09:00'] },
    { sql: 'decimal(20, 2)', type: String, rows: prices, near: ['1.5', 'x'] },
    integer('tinyint', 'integer', -5),
    integer('int unsigned', Number, 4e9),
    integer('bit(8)', 'integer'),
    { sql: 'year', type: 'integer', rows: numbers(2024, 1999), near: [24, 99] },
    bigint('bigint', -(2n ** 63n)),
    bigint('bigint unsigned', 2n ** 63n, 2n ** 64n - 1n),
    bigint('decimal(30, 2)', 10n ** 18n),
    fraction('float', ['16777215', 16777200], ['16777216', 16777200], ['0.333333333', 0.333333]),
    fraction('float(8, 2)'),
    fraction('double', ...thirds),
    fraction('double(10, 2)'),
    fraction('decimal(10, 2)'),
    fraction('decimal(65, 30)', ...thirds),
    decimal('decimal(20, 2)', prices),
    decimal('decimal(65, 30)', [["'1.50'", '1.5'], ...quoted('100', '-1.55', '12345678901234567.89')]),
    flag('tinyint(1)', ...zeroAndOne, ['2', true], ['-1', true]),
    flag('bit(1)', ...zeroAndOne),
    date('datetime', ...seconds),
    date('datetime(6)', ...microseconds, before1970),
    { ...date('datetime(6)', ...seconds, ["'0000-00-00'", at('0000-01-01')]), readOnly: true },
    date('timestamp null', ...seconds),
    date('timestamp(6) null', ...microseconds),
    date('longtext collate utf8mb4_nopad_bin', ...isoTexts),
    dayAsDate,
    day('date'),
    dayAsText,
    json('json'),
    {
      sql: "set('a', 'b')",
      type: [String],
      rows: [
        ["'a,b'", ['a', 'b']],
        ["''", []],
      ],
    },
  ],
}

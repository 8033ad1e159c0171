import { seeded } from '../support/random'

const fields = ['id', 'name', 'size', 'done', 'at', 'big', 'extra', 'tags', 'part', 'secret']
const operators = ['$in', '$nin', '$lt', '$gte', '$ne', '$like', '$ilike']
const controls = ['$or', '$and', '$sort', '$limit', '$skip', '$select', '$json']
const oddKeys = [
  '__proto__',
  'constructor',
  'prototype',
  'toString',
  'valueOf',
  'toJSON',
  'then',
  'length',
  'hasOwnProperty',
  'stack',
  'message',
  'data',
  'total',
  '$',
  '',
  '0',
  'a.b',
  '\0',
]
const scalars = [
  ...['null', 'true', 'false', '0', '1', '-1', '-0', '1.5', '1e400', '1e21', '9007199254740993', '9007199254740991'],
  ...[
    '',
    'a',
    'b',
    'null',
    'true',
    '1',
    '%',
    '%a_',
    '\\',
    "'; --",
    '\0',
    '\ud800',
    '😀',
    'İ',
    '9223372036854775808',
    'jwt',
    'local',
    ...fields,
    ...oddKeys,
  ].map((text) => JSON.stringify(text)),
  ...[
    '"2024-01-01"',
    '"2024-02-30T00:00"',
    '"0000-01-01T00:00:00Z"',
    '"+275760-09-13T00:00:00Z"',
    '"9999-12-31T23:59:59-23:00"',
    '"01/02/2024"',
  ],
]
const paths = ['loose', 'items', 'rows', 'rows', 'groups/a/items']
const methods = ['index', 'find', 'read', 'create', 'create', 'modify', 'update', 'remove']

/** Makes JSON as text, which can hold what no object would be written as. Most of it is nearly right, so that it gets far. */
export function inputsFrom(seed: number) {
  const { below, pick } = seeded(seed)
  const some = (make: () => string, most = 3) => Array.from({ length: below(most + 1) }, make).join()
  const mostly = <Item>(usual: readonly Item[], odd: readonly Item[]) => pick(below(10) ? usual : odd)
  const object = (key: () => string, inner: () => string, most?: number) =>
    `{${some(() => `${JSON.stringify(key())}:${inner()}`, most)}}`
  const value = (depth = 0): string => {
    const choice = depth > 3 ? 9 : below(10)
    if (choice === 0) {
      return `[${some(() => value(depth + 1))}]`
    }
    return choice < 3
      ? object(
          () => pick([...fields, ...operators, ...controls, ...oddKeys]),
          () => value(depth + 1),
        )
      : pick(scalars)
  }
  const condition = (depth: number): string =>
    pick([
      () => `"${pick(fields)}":${value()}`,
      () =>
        `"${pick(fields)}":${object(
          () => mostly(operators, oddKeys),
          () => (below(4) ? pick(scalars) : `[${some(value)}]`),
          2,
        )}`,
      () => `"${pick(['$or', '$and'])}":[${depth < 3 ? some(() => query(depth + 1)) : ''}]`,
      () =>
        `"$sort":${object(
          () => mostly(fields, oddKeys),
          () => mostly(['1', '-1'], scalars),
        )}`,
      () => `${JSON.stringify(mostly(controls, oddKeys))}:${value()}`,
    ])()
  const query = (depth = 0): string => (below(20) ? `{${some(() => condition(depth), 2)}}` : value())
  const record = () =>
    object(() => mostly(fields, [...oddKeys, 'strategy', 'accessToken', 'email', 'password']), value, 2)
  const data = () => mostly([record, record, record, () => `[${some(record)}]`], [value])()
  const damaged = (text: string) => {
    if (below(12)) {
      return text
    }
    const at = below(text.length + 1)
    return (
      text.slice(0, at) + pick(['', '"', '[', ']', '{', '}', ',', '%', '&', '=', '\\', '5']) + text.slice(at + below(3))
    )
  }
  const path = () => mostly(paths, ['authentication', ...oddKeys])
  const method = () => mostly(methods, oddKeys)
  const id = () => mostly(['"a"', '"b"', '1', 'null'], [value()])
  return { below, pick, mostly, some, value, query, data, damaged, path, method, id }
}

/** JSON in bracket syntax. */
export function brackets(json: unknown, prefix = ''): string {
  const escaped = (text: string) => encodeURIComponent(Buffer.from(text).toString())
  if (typeof json !== 'object' || json === null) {
    return `${prefix}=${escaped(String(json))}`
  }
  return Object.entries(json)
    .map(([key, inner]) => brackets(inner, prefix ? `${prefix}[${escaped(key)}]` : escaped(key)))
    .join('&')
}

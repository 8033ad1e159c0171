import { createApp, MapService, TypedService } from 'alula'
import { seeded } from '../../support/random'
import { atEnd } from '../../support/serve'
import { onEveryDatabase } from '../../support/stores'
import { columnCases, postgresTypes, type ColumnCase } from './column-types'
import { appOn, dialectIn, modelOf, run } from './support'

const rowCount = 60
const queriesPerColumn = Number(process.env.QUERIES_PER_COLUMN ?? 30)

/** What a column shows, and values close to that. A list or an object can be compared only with null. */
function operandsOf({ type, rows, near = [] }: ColumnCase): unknown[] {
  const isInRange = (value: unknown) => !(value instanceof Date) || /^(?!0000)\d{4}-/.test(value.toISOString())
  return type === Object || Array.isArray(type)
    ? [null]
    : [...rows.map(([, shown]) => shown), ...near].filter(isInRange)
}

/** Each operand once, in a query that makes the database use the index. */
function lookups(one: ColumnCase) {
  const filters = [...operandsOf(one), ...(one.type === String ? [{ $like: 'a%' }] : [])]
  return filters.map((value) => (value === null ? { value } : { value, $sort: { value: -1 }, $limit: 30 }))
}

/** A seeded query on the field `value`. */
function randomQuery(one: ColumnCase, { below, pick }: ReturnType<typeof seeded>) {
  const { type } = one
  const values = operandsOf(one)
  const isComparable = !values.includes(null)
  const valueOrNull = () => (below(8) === 0 ? null : pick(values))
  const list = () => Array.from({ length: pick([0, 1, 2, 3, 20]) }, valueOrNull)
  const pattern = () => {
    const start = [...(pick(values) as string).replace('\0', '')].slice(0, below(10))
    return start.join('') + pick(['%', '%', '_', '_%', ''])
  }
  const tests = [
    () => valueOrNull(),
    () => ({ $ne: valueOrNull() }),
    () => ({ [pick(['$in', '$nin'])]: list() }),
    ...(isComparable ? [1, 2].map(() => () => ({ [pick(['$lt', '$lte', '$gt', '$gte'])]: pick(values) })) : []),
    ...(type === String ? [() => ({ [pick(['$like', '$like', '$ilike'])]: pattern() })] : []),
  ]
  const sorts = [{ value: 1 }, { value: -1 }, { value: -1, group: 1 }, { value: 1, id: -1 }]
  return {
    ...(below(4) > 0 && { value: pick(tests)() }),
    ...(below(8) === 0 && { $or: Array.from({ length: 14 }, () => ({ value: pick(tests)(), id: below(rowCount) })) }),
    ...(below(4) === 0 && { group: below(2) }),
    ...(isComparable && below(3) > 0 && { $sort: pick(sorts) }),
    ...(below(3) > 0 && { $limit: 1 + below(rowCount), $skip: pick([0, 0, 7]) }),
  }
}

onEveryDatabase('a column that another tool made', ({ url, db, table }) => {
  const dialect = dialectIn(url)

  const cases = columnCases[dialect].map((one, at) => {
    const type: any = one.type
    return [one.sql || 'no type', Array.isArray(type) ? `[${type[0].name}]` : (type.name ?? type), one, at] as const
  })
  test.each(cases)('%s, as %s, is shown, filtered, sorted and written rightly', async (_sql, _type, one, seed) => {
    const name = table()
    const named = (text: string) => text.replaceAll('{name}', name)
    if (/{name}|citext/.test(one.sql)) {
      await run(db, ...postgresTypes.make.map(named))
      atEnd(() => run(db, ...postgresTypes.drop.map(named)))
    }
    const random = seeded(seed + 1)
    const choices = [...one.rows, ['null', undefined] as const]
    const written = Array.from({ length: rowCount }, (_, at) => choices[at] ?? random.pick(choices))
    const prefix = dialect === 'mysql' && /text/.test(one.sql) ? '(20)' : ''
    const values = written.map(([literal], at) => `(${at + 1}, ${literal}, ${at % 2})`)
    await run(
      db,
      named(`create table ${name} (id integer primary key, value ${one.sql}, grp integer)`),
      ...(one.noIndex ? [] : [`create index ${name}_value on ${name} (value${prefix})`]),
      `${dialect === 'mysql' ? "set statement time_zone = '+00:00' for " : ''}insert into ${name} values ${values.join()}`,
    )
    const model = modelOf({ id: { type: Number }, value: { type: one.type, index: true }, group: { type: 'integer' } })
    const shown = written.map(([, value], at) => ({ id: at + 1, value, group: at % 2 }))
    const expected = createApp().service('rows', new TypedService<any, any>(model, new MapService({ multi: true })))
    await expected.create(shown)

    // First with the table's own index alone, and then with those that Alula adds.
    for (const migrate of [false, true]) {
      const { rows } = appOn(model, { db, table: name, columns: { group: 'grp' }, migrate })
      expect(await rows.index()).toEqual(shown)
      for (const query of [
        ...lookups(one),
        ...Array.from({ length: queriesPerColumn }, () => randomQuery(one, random)),
      ]) {
        const idsIn = async (service: any) => (await service.index({ query })).map(({ id }: any) => id).join()
        expect({ query, ids: await idsIn(rows).catch((error) => error.cause ?? error) }).toEqual({
          query,
          ids: await idsIn(expected),
        })
      }
      if (migrate && !one.readOnly) {
        const copies = shown.slice(0, choices.length).map((row) => ({ ...row, id: row.id + 100 }))
        expect(await rows.create(copies)).toEqual(copies)
        expect(await rows.modify(copies.at(-1)!.id, { value: shown[0]!.value })).toMatchObject({
          value: shown[0]!.value,
        })
      }
    }
  })
})

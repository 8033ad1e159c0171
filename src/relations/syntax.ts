// How a query spells relations, and the checks that need no data.
import type { AppLimits } from '../call/limits'
import { overLimit } from '../errors/over-limit'
import { badQuery, readBranches } from '../query/operands'
import { isList, isRecord, type Fields } from '../values/records'
import type { Relation, RelationMap } from './relation'

/** One `$is`, `$some` or `$none`. */
export interface RelationFilter {
  readonly relation: Relation
  readonly filter: Fields
  /** `false` for `$none`. */
  readonly isWanted: boolean
}

/** One key of an `$include`, with the query for the related rows. */
export interface Include {
  readonly relation: Relation
  readonly query: Fields
}

/** One key of a `$sort` that goes through a relation. With no field, it is a count. */
export interface RelationSort {
  readonly relation: Relation
  readonly field: string | undefined
}

const operatorsByKind = { parent: ['$is'], children: ['$some', '$none'], count: [] }
const controls = ['$include', '$select', '$sort', '$limit', '$skip']

/** Whether a filter names a relation, at any depth of `$and` and `$or`. */
export function hasRelationFilter(filter: unknown, relations: ReadonlyMap<string, unknown>): boolean {
  if (!isRecord(filter)) {
    return false
  }
  for (const key in filter) {
    const value = filter[key]
    const isBranch = (key === '$and' || key === '$or') && isList(value)
    if (isBranch ? value.some((branch) => hasRelationFilter(branch, relations)) : relations.has(key)) {
      return true
    }
  }
  return false
}

/** Whether a query asks anything of relations. */
export function usesRelations(query: Fields | undefined, relations: ReadonlyMap<string, unknown>): query is Fields {
  if (!query) {
    return false
  }
  return (
    '$include' in query ||
    sortedNamesOf(query).some((name) => relations.has(name)) ||
    hasRelationFilter(query, relations)
  )
}

/** The field or relation with which each key of a query's sort begins. */
function sortedNamesOf({ $sort }: Fields): string[] {
  const keys = isRecord($sort) ? Object.keys($sort) : []
  return keys.map((key) => (key.includes('.') ? key.slice(0, key.indexOf('.')) : key))
}

/** The keys of a filter and of its branches. */
export function keysOfFilter(filter: Fields): string[] {
  const keys: string[] = []
  for (const key of Object.keys(filter)) {
    if (key === '$and' || key === '$or') {
      readBranches(filter[key], key).forEach((branch) => keys.push(...keysOfFilter(branch)))
    } else {
      keys.push(key)
    }
  }
  return keys
}

/** The service's own relations that a query filters or sorts by. */
export function relationKeysIn(query: Fields, relations: RelationMap): Relation[] {
  const names = [...keysOfFilter(query), ...sortedNamesOf(query)]
  return names.map((name) => relations.get(name)).filter((relation) => relation !== undefined)
}

/** What a filter's value asks of a relation. */
export function readRelationFilters(relation: Relation, value: unknown): RelationFilter[] {
  const allowed: string[] = operatorsByKind[relation.kind]
  const entries = isRecord(value) ? Object.entries(value) : []
  if (allowed.length === 0) {
    throw badQuery(
      relation.name,
      'is a count, which can be included and sorted by. Filter a @HasMany with $some or $none',
    )
  }
  if (entries.length === 0 || entries.some(([operator]) => !allowed.includes(operator))) {
    throw badQuery(relation.name, `is a relation, and takes ${allowed.join(' or ')} with a filter`)
  }
  return entries.map(([operator, operand]) => {
    // A URL cannot spell an empty object.
    const filter = isYes(operand) ? {} : operand
    if (!isRecord(filter) || controls.some((control) => control in filter)) {
      throw badQuery(`${relation.name}.${operator}`, 'must be a filter on the related records')
    }
    return { relation, filter, isWanted: operator !== '$none' }
  })
}

/** The relations that an `$include` asks for. */
export function readIncludes(value: unknown, relations: RelationMap): Include[] {
  if (value === undefined) {
    return []
  }
  if (!isRecord(value)) {
    throw badQuery('$include', 'must name relations, such as $include[author]=true')
  }
  const includes: Include[] = []
  for (const name of Object.keys(value)) {
    const given = value[name]
    const relation = relations.get(name)
    if (!relation) {
      throw badQuery(
        `$include.${name}`,
        `is not one of the relations: ${[...relations.keys()].join(', ') || 'there are none'}`,
      )
    }
    if (given !== false && given !== 'false' && given !== undefined) {
      includes.push({ relation, query: readIncludeQuery(relation, given) })
    }
  }
  return includes
}

function readIncludeQuery({ name, kind }: Relation, given: unknown): Fields {
  const query = isYes(given) ? {} : given
  if (!isRecord(query)) {
    throw badQuery(`$include.${name}`, 'must be true, or a query')
  }
  const keys = Object.keys(query)
  if (kind === 'parent' && keys.some((key) => key !== '$select' && key !== '$include')) {
    throw badQuery(`$include.${name}`, 'is one record, and takes only $select and $include')
  }
  if (kind === 'count' && keys.some((key) => controls.includes(key))) {
    throw badQuery(`$include.${name}`, 'is a count, and takes only a filter')
  }
  return query
}

/** What a key of `$sort` asks of a relation, if it names one: `commentCount`, or `project.name`. */
export function readRelationSort(key: string, relations: RelationMap): RelationSort | undefined {
  const [name = key, field, ...more] = key.split('.')
  const relation = relations.get(name)
  if (!relation) {
    return undefined
  }
  const isCount = relation.kind === 'count' && field === undefined
  const isParentField = relation.kind === 'parent' && field !== undefined && !relation.next().has(field)
  if (!(isCount || isParentField) || more.length > 0) {
    throw badQuery(key, "cannot be sorted by. A sort takes a count, or a parent's own field such as 'project.name'")
  }
  return { relation, field }
}

function isYes(value: unknown): boolean {
  return value === true || value === 'true'
}

/** Refuses a query whose relations are unknown, go round in a cycle, or are too deep or too many. */
export function checkRelatedQuery(query: Fields, relations: RelationMap, limits: AppLimits): void {
  let used = 0

  const enter = (relation: Relation, path: readonly Relation[]): Relation[] => {
    const longer = [...path, relation]
    const spelled = (): string => longer.map(({ name }) => name).join('.')
    // A relation may follow itself, as the replies to replies do.
    if (path.includes(relation) && path.at(-1) !== relation) {
      throw badQuery(spelled(), `is a cycle: it comes back to ${relation.place}`)
    }
    if (longer.length > limits.relationDepth) {
      throw overLimit(`'${spelled()}' in the query`, 'relationDepth', limits)
    }
    used++
    if (used > limits.queryRelations) {
      throw overLimit('The query', 'queryRelations', limits)
    }
    return longer
  }

  const checkFilter = (filter: Fields, known: RelationMap, path: readonly Relation[]): void => {
    for (const [key, value] of Object.entries(filter)) {
      const relation = known.get(key)
      if (key === '$and' || key === '$or') {
        readBranches(value, key).forEach((branch) => checkFilter(branch, known, path))
      }
      for (const inner of relation ? readRelationFilters(relation, value) : []) {
        checkFilter(inner.filter, inner.relation.next(), enter(inner.relation, path))
      }
    }
  }

  const checkQuery = (own: Fields, known: RelationMap, path: readonly Relation[]): void => {
    checkFilter(own, known, path)
    for (const key of isRecord(own.$sort) ? Object.keys(own.$sort) : []) {
      const sort = readRelationSort(key, known)
      if (sort) {
        enter(sort.relation, [])
      }
    }
    for (const { relation, query: inner } of readIncludes(own.$include, known)) {
      checkQuery(inner, relation.next(), enter(relation, path))
    }
  }

  checkQuery(query, relations, [])
}

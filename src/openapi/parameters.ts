import type { QueryFieldInfo, ServiceInfo } from '../plugin'
import type { Fields } from '../values/records'
import { valueSchema, type Schema } from './model-schemas'
import { includeParameters, relationFilterParameters, relationSortKeys, type ShownRelation } from './relations'

const count = { type: 'integer', minimum: 0 }

/** The parameters that a path names. */
export function pathParameters(url: string): Fields[] {
  return [...url.matchAll(/:(\w+)/g)].map(([, name]) => ({
    name,
    in: 'path',
    required: true,
    schema: { type: 'string' },
  }))
}

/** The query of an action. One that names `many` records takes filters, an order and a window. */
export function queryParameters(service: ServiceInfo, many: boolean, relations: readonly ShownRelation[]): Fields[] {
  const types = service.queryFields
  const open = service.model?.isOpen ?? true
  const scalars = [...types].filter(([, { kind }]) => kind !== 'json')
  const names = open ? { type: 'string' } : { type: 'string', enum: [...types.keys()] }
  const select = inQuery('$select', 'The fields to give, beside the id.', { type: 'array', items: names })
  if (!many) {
    return [select, ...includeParameters(relations)]
  }
  const direction = { type: 'integer', enum: [1, -1] }
  const sortKeys = [...scalars.map(([name]) => name), ...(service.isStore ? relationSortKeys(relations) : [])]
  const order = {
    type: 'object',
    properties: Object.fromEntries(sortKeys.map((name) => [name, direction])),
    additionalProperties: open && direction,
  }
  const takesFilters = service.options?.allowQuery !== false
  const filters = takesFilters ? [...types].filter(([, { operators }]) => operators.size > 0) : []
  return [
    ...filters.map(([name, type]) => ({
      ...inQuery(name, hintFor(name, type), filterOf(type)),
      style: 'deepObject',
      explode: true,
    })),
    ...(takesFilters ? relationFilterParameters(relations) : []),
    {
      ...inQuery('$sort', 'The fields to sort by: 1 rises, and -1 falls.', order),
      style: 'deepObject',
      explode: true,
      example: {},
    },
    inQuery('$limit', 'The most rows to give.', count),
    inQuery('$skip', 'How many rows to pass over.', count),
    select,
    ...includeParameters(relations),
    inQuery('$json', 'The whole query as JSON, with no other parameter. It can hold `$or`, `$and` and empty lists.', {
      type: 'string',
    }),
  ]
}

/** The parameter that `index` has where the service has cursors. */
export function cursorParameters({ hasCursors }: ServiceInfo): Fields[] {
  return hasCursors ? [inQuery('$after', 'The `next` of the page before.', { type: 'string' })] : []
}

function inQuery(name: string, description: string, schema: Schema): Fields {
  return { name, in: 'query', description, schema }
}

function hintFor(name: string, { operators }: QueryFieldInfo): string {
  return operators.has('$has')
    ? `An item of the list: \`${name}[$has]=…\`.`
    : `A value, or operators such as \`${name}[$ne]=…\`.`
}

function filterOf(type: QueryFieldInfo): Schema {
  if (type.operators.has('$has')) {
    const item = valueSchema(type.itemKind ?? 'string', undefined)
    return { type: 'object', properties: { $has: item }, additionalProperties: false }
  }
  const value = valueSchema(type.kind, type.format)
  const properties = [...type.operators].map(
    ([name, { takesList }]) => [name, takesList ? { type: 'array', items: value } : value] as const,
  )
  return { anyOf: [value, { type: 'object', properties: Object.fromEntries(properties), additionalProperties: false }] }
}

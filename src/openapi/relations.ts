import type { ModelInfo, RelationInfo, ServiceInfo } from '../plugin'
import type { Fields } from '../values/records'
import { valueSchema, type Schema } from './model-schemas'

const yes = { type: 'boolean' }
const anyObject = { type: 'object', additionalProperties: true }

/** A relation that can give a REST client something. */
export interface ShownRelation extends RelationInfo {
  readonly target: ServiceInfo
  /** Whether clients are offered the target's `index`. Otherwise they see only what the relation exposes. */
  readonly isOffered: boolean
}

/** The relations of a model that belong in the document. */
export function shownRelations(model: ModelInfo | undefined, services: readonly ServiceInfo[]): ShownRelation[] {
  return (model?.relations ?? []).flatMap((relation) => {
    const target = services.find(({ path }) => path === relation.path)
    const child = relation.kind === 'parent' ? model : target?.model
    if (!target || child?.hides(relation.key)) {
      return []
    }
    const isOffered = target.isOn('rest') && target.methods.get('index')?.exposed === true
    return isOffered || relation.expose ? { ...relation, target, isOffered } : []
  })
}

/** The schema of a related field. `recordOf` gives that of a service's records. */
export function relatedSchema(relation: ShownRelation, recordOf: (service: ServiceInfo) => Schema): Schema {
  const { name, kind, target, expose, isOffered } = relation
  const common = { description: `Only with \`$include[${name}]\`.`, readOnly: true }
  if (kind === 'count') {
    return { type: 'integer', ...common }
  }
  if (kind === 'children') {
    return { type: 'array', items: recordOf(target), ...common }
  }
  if (!expose) {
    return { ...recordOf(target), ...common }
  }
  const exposed = exposedSchema(target, expose)
  return { ...(isOffered ? { anyOf: [recordOf(target), exposed] } : exposed), ...common }
}

function exposedSchema({ idField, queryFields }: ServiceInfo, expose: readonly string[]): Schema {
  const properties = [idField, ...expose].map((name) => {
    const field = queryFields.get(name)
    return [name, field && field.kind !== 'json' ? valueSchema(field.kind, field.format) : {}] as const
  })
  return { type: 'object', properties: Object.fromEntries(properties), required: [idField] }
}

/** The `$include` parameter, where there is anything to include. */
export function includeParameters(relations: readonly ShownRelation[]): Fields[] {
  const description =
    'The related fields to add: `true`, or a query. Children take a filter, `$sort`, `$limit`, `$skip`, `$select` and `$include`. A parent takes the last two, and a count takes a filter.'
  const names = relations.map(({ name }) => name)
  return names.length > 0 ? [objectParameter('$include', description, names)] : []
}

/** A parameter for each relation that can be filtered by. */
export function relationFilterParameters(relations: readonly ShownRelation[]): Fields[] {
  return relations.flatMap(({ name, kind, path }) => {
    const operators = kind === 'parent' ? ['$is'] : ['$some', '$none']
    const description = `A filter on \`${path}\`, as in \`${name}[${operators[0]}][field]=…\`, or \`true\` for any record.`
    return kind === 'count' ? [] : [objectParameter(name, description, operators)]
  })
}

/** The keys of `$sort` that go through a relation: each count, and each parent's own fields. */
export function relationSortKeys(relations: readonly ShownRelation[]): string[] {
  return relations.flatMap(({ name, kind, target, expose = [], isOffered }) => {
    if (kind !== 'parent') {
      return kind === 'count' ? name : []
    }
    return [...target.queryFields]
      .filter(([field, type]) => type.kind !== 'json' && (isOffered || [target.idField, ...expose].includes(field)))
      .map(([field]) => `${name}.${field}`)
  })
}

/** Whether records of any service name those of this one, which may then refuse a remove. */
export function isParent({ instance }: ServiceInfo, services: readonly ServiceInfo[]): boolean {
  const paths = services.filter((other) => other.instance === instance).map(({ path }) => path)
  return services.some(({ model }) =>
    model?.relations.some(({ kind, path }) => kind === 'parent' && paths.includes(path)),
  )
}

/** The empty example keeps Swagger UI from filling in every key. */
function objectParameter(name: string, description: string, keys: readonly string[]): Fields {
  const properties = Object.fromEntries(keys.map((key) => [key, { anyOf: [yes, anyObject] }]))
  const schema = { type: 'object', properties, additionalProperties: false }
  return { name, in: 'query', description, schema, style: 'deepObject', explode: true, example: {} }
}

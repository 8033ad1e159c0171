// An event is judged for many sockets. So its record's parents are read once, by the writer, and go along with it as
// fields such as `project.teamId`. A socket's verdict then holds no parent's id, and no write to a parent changes it.
import type { Mount } from '../call/mount'
import { rowFilterOf, type RowFilter } from '../changes/row-filter'
import { ParsedFilter } from '../query/joins'
import { scopeCondition } from '../query/scope'
import type { Condition, QueryField, QuerySchema } from '../query/types'
import { idKey } from '../service/ids'
import { isRecord, type Fields } from '../values/records'
import { conditionFor, replaceRelationFilters } from './filters'
import { parentsNamedIn } from './parent-rule'
import { storeOf, targetKeysOf, type Relation, type RelationMap } from './relation'
import { server } from './viewer'

/** The relations that the `parent()` rules of reading a mount go through, each with those of its own target. */
export type Lineage = ReadonlyMap<Relation, Lineage>

/** A circle of rules stops the start, but a call may come before that. */
const deepest = 16

export function lineageOf({ definition }: Mount, relations: RelationMap, depth = 0): Lineage {
  const fieldRules = depth === 0 ? (definition.fieldRules?.read.values() ?? []) : []
  const rules = [...definition.rulesFor('index'), ...definition.rulesFor('read'), ...fieldRules]
  const named = depth < deepest ? parentsNamedIn(rules).flatMap((name) => relations.get(name) ?? []) : []
  return new Map(named.map((relation) => [relation, lineageOf(relation.target, relation.next(), depth + 1)]))
}

/** Copies of some records, with their parents' fields. It takes one read for each relation. */
export async function withLineage(records: readonly unknown[], lineage: Lineage): Promise<unknown[]> {
  const copies = records.map((record) => (isRecord(record) ? { ...record } : record))
  const rows = copies.filter(isRecord)
  for (const [relation, further] of lineage) {
    const { name, ownField, targetField } = relation
    const keys = targetKeysOf(relation, rows)
    const found = keys.length > 0 ? await server.rows(relation, { query: {}, keys, hasWindows: true }) : []
    const parents = (await withLineage(found, further)).filter(isRecord)
    const byId = new Map(parents.map((parent) => [idKey(parent[targetField]), parent]))
    for (const row of rows) {
      // Anyone may have written such a name into an emitted event's data.
      Object.keys(row)
        .filter((field) => field.startsWith(`${name}.`))
        .forEach((field) => delete row[field])
      const parent = row[ownField] === undefined || row[ownField] === null ? undefined : byId.get(idKey(row[ownField]))
      for (const [field, value] of Object.entries(parent ?? {})) {
        row[`${name}.${field}`] = value
      }
    }
  }
  return copies
}

/** A scope as a filter of such records. Any other relation filter in it becomes a list of keys, whose read is watched. */
export async function lineageFilter(
  mount: Mount,
  scope: Fields,
  relations: RelationMap,
  lineage: Lineage,
): Promise<RowFilter> {
  const fields = new Map<string, QueryField>()
  const condition = await conditionWithin(mount, scope, relations, lineage, fields)
  return rowFilterOf(condition, { idField: mount.definition.schema.idField, fields, open: true })
}

/** `fields` collects the type of each field that the condition may name. */
async function conditionWithin(
  mount: Mount,
  scope: Fields,
  relations: RelationMap,
  lineage: Lineage,
  fields: Map<string, QueryField>,
): Promise<Condition> {
  const schema: QuerySchema = storeOf(mount)?.layout.schema ?? mount.definition.schema
  schema.fields.forEach((field, name) => fields.set(name, field))
  const replaced = await replaceRelationFilters(scope, relations, async (found) => {
    const { relation, filter } = found
    const further = lineage.get(relation)
    if (!further) {
      return conditionFor(found, { viewer: server, mayJoin: false })
    }
    const parentFields = new Map<string, QueryField>()
    const ofParent = await conditionWithin(relation.target, filter, relation.next(), further, parentFields)
    const exists: Condition = { op: 'ne', field: relation.targetField, value: null }
    parentFields.forEach((field, name) => fields.set(`${relation.name}.${name}`, field))
    return new ParsedFilter(prefixed({ op: 'and', conditions: [exists, ofParent] }, relation.name))
  })
  return scopeCondition(replaced, schema)
}

function prefixed(condition: Condition, name: string): Condition {
  if ('conditions' in condition) {
    return { op: condition.op, conditions: condition.conditions.map((part) => prefixed(part, name)) }
  }
  return { ...condition, field: `${name}.${condition.field}` }
}

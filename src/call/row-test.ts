import { rowFilterOf, type RowFilter } from '../changes/row-filter'
import { scopeCondition } from '../query/scope'
import { andThen, type Awaitable } from '../values/awaitable'
import type { Fields } from '../values/records'
import type { Mount } from './mount'

/** Says whether a row is inside a scope. */
export type RowTest = (row: unknown) => boolean

/** A test of some known rows against a scope. Field rules judge every row through this. */
export function rowTestFor(mount: Mount, scope: Fields, rows: readonly Fields[]): Awaitable<RowTest> {
  const { schema } = mount.definition
  return andThen(
    mount.host.relations.scopeForRows(mount, scope, rows),
    (plain) => rowFilterOf(scopeCondition(plain, schema), schema).matches,
  )
}

/** A scope as a filter of rows that are not known yet. Every verdict is made through this, inside its read set. */
export function rowFilterFor(mount: Mount, scope: Fields): Awaitable<RowFilter> {
  const { schema } = mount.definition
  return mount.host.relations.eventFilter(mount, scope) ?? rowFilterOf(scopeCondition(scope, schema), schema)
}

/** The rows that are inside a scope, for a method that may not have applied it. */
export async function rowsWithin(mount: Mount, scope: Fields | undefined, rows: Fields[]): Promise<Fields[]> {
  return scope ? rows.filter(await rowTestFor(mount, scope, rows)) : rows
}

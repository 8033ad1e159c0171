import type { Join } from '../../query/joins'
import type { Dialect } from './dialects'
import type { Column, Table } from './table'

// Each sub-select is wrapped in a table of another name, so that a table can be joined with itself.

const tables = new WeakMap<object, Table>()

/** Records the table that a storage stands on, once it is ready. */
export function setTableOf(storage: object, table: Table): void {
  tables.set(storage, table)
}

/** Whether one statement can pair a field of one storage with a field of another in the same database. */
export function canJoin(storage: object, ownField: string, other: object, field: string): boolean {
  const [ownTable, otherTable] = [tables.get(storage), tables.get(other)]
  const own = ownTable?.columns.get(ownField)
  const theirs = otherTable?.columns.get(field)
  const prefixesAgree = otherTable?.prefix === '' || otherTable?.prefix === ownTable?.prefix
  return own !== undefined && own.kind === theirs?.kind && prefixesAgree
}

/** The other side of a join. */
export function tableOfJoin({ storage }: Join): Table {
  const table = tables.get(storage)
  if (!table) {
    throw new Error('A join names a table that is not ready')
  }
  return table
}

/** The two sides of a join. `where` gives the SQL of the other side's condition, and binds its values. */
export interface JoinSides {
  readonly own: Column
  readonly theirs: Column
  readonly table: Table
  readonly where: () => string
}

/** Tests whether a row has a partner, or has none. */
export function partnerTest(sides: JoinSides, isWanted: boolean, dialect: Dialect): string {
  if (!isWanted) {
    return `not exists (select 1 ${partnersOf(sides, dialect)})`
  }
  const [own, theirs] = keysOf(sides, dialect)
  return `(${own.join()}) in (select ${theirs.join()} from ${sides.table.name} where ${sides.where()})`
}

/** A row's count of partners, or with a column its one partner's value in it. */
export function partnerValue(sides: JoinSides, column: Column | undefined, dialect: Dialect): string {
  if (!column) {
    return `(select count(*) ${partnersOf(sides, dialect)})`
  }
  return `(select alula_partner.alula_value ${partnersOf(sides, dialect, `${column.exact(column.ref)} as alula_value`)})`
}

function partnersOf(sides: JoinSides, dialect: Dialect, ...more: string[]): string {
  const [own, theirs] = keysOf(sides, dialect)
  const selected = [...theirs.map((key, at) => `${key} as alula_key${at}`), ...more]
  const tests = own.map((key, at) => `alula_partner.alula_key${at} = ${key}`)
  const partners = `select ${selected.join()} from ${sides.table.name} where ${sides.where()}`
  return `from (${partners}) alula_partner where ${tests.join(' and ')}`
}

/** What must be equal on the two sides: the exact forms, and where they can be compared, the columns, for their indexes. */
function keysOf({ own, theirs }: JoinSides, dialect: Dialect): [string[], string[]] {
  const [ownExact, theirExact] = [own.exact(own.ref), theirs.exact(theirs.ref)]
  // PostgreSQL refuses to choose between two collations, even where both compare bytes.
  if (
    dialect.name === 'postgres' &&
    own.storedCollation &&
    theirs.storedCollation &&
    own.storedCollation !== theirs.storedCollation
  ) {
    return [[`(${ownExact}) collate "C"`], [theirExact]]
  }
  const areExact = ownExact === own.ref && theirExact === theirs.ref
  const areAlike = own.storedCollation === theirs.storedCollation && comparableType(own) === comparableType(theirs)
  // Two UUIDs are equal just when their texts are, and the second test would only mislead the planner.
  const isUuid = dialect.name === 'postgres' && own.type === 'uuid'
  if (areExact || (areAlike && (isUuid || (own.lookup?.isExact && theirs.lookup?.isExact)))) {
    return [[own.ref], [theirs.ref]]
  }
  return areAlike
    ? [
        [own.ref, ownExact],
        [theirs.ref, theirExact],
      ]
    : [[ownExact], [theirExact]]
}

function comparableType({ type }: Column): string {
  return /text|varchar|character varying/.test(type) && type !== 'citext' ? 'text' : type
}

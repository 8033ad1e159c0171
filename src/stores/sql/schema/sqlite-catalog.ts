import { sql, type Sql } from '../kysely'
import {
  indexesFrom,
  missingTable,
  plainServer,
  type Ask,
  type Catalog,
  type ColumnFacts,
  type IndexFacts,
} from './facts'

/** A driver may be set to give every integer as a bigint. */
type Numeric = number | bigint

interface ColumnRow {
  name: string
  type: string
  notNull: Numeric
  defaultSql: string | null
  keyPosition: Numeric
  hidden: Numeric
}

interface IndexRow {
  name: string
  isUnique: Numeric
  isPartial: Numeric
  origin: string
  column: string | null
  collation: string
  isDescending: Numeric
}

/** SQLite's description of itself. A schema is an attached database. */
export const sqliteCatalog: Catalog = {
  async hasSchema(ask, name) {
    const rows = await ask(sql`select 1 from pragma_database_list where name = ${name}`)
    return rows.length > 0
  },

  async describe(ask, { name, schema = null }) {
    const columns = await ask<ColumnRow>(sql`
      select name, type, "notnull" as "notNull", dflt_value as defaultSql, pk as keyPosition, hidden
      from pragma_table_xinfo(${name}, ${schema})`)
    if (columns.length === 0) {
      return missingTable(plainServer)
    }
    const [found] = await ask<{ type: string }>(
      sql`select type from pragma_table_list(${name}) where schema = coalesce(${schema}, schema)`,
    )
    const parts = await ask<IndexRow>(sql`
      select list.name, list."unique" as isUnique, list.partial as isPartial, list.origin,
        part.name as column, part.coll as collation, part."desc" as isDescending
      from pragma_index_list(${name}, ${schema}) list, pragma_index_xinfo(list.name, ${schema}) part
      where part.key order by list.name, part.seqno`)
    const indexes = indexesFrom(
      parts.map((part) => ({
        name: part.name,
        isUnique: Boolean(part.isUnique),
        isValid: true,
        isPartial: Boolean(part.isPartial),
        findsValues: true,
        column: part.column,
        collation: part.collation.toLowerCase(),
        isDescending: Boolean(part.isDescending),
        hasLowNulls: true,
        isOrdered: true,
      })),
    )
    // An integer primary key is the row id, which has no index of its own.
    const hasKeyIndex = parts.some(({ origin }) => origin === 'pk')
    const rowId = hasKeyIndex ? undefined : columns.find(({ keyPosition }) => keyPosition > 0)
    const isTable = found?.type === 'table'
    const table = schema === null ? sql.id(name) : sql.id(schema, name)
    const mayHoldDates = columns.filter(({ type }) => isTable && /date|time|int/i.test(type))
    const firstNumbers = await firstNumbersOf(ask, table, mayHoldDates)
    const triggers = await ask(sql`
      select 1 from ${schema === null ? sql.id('sqlite_master') : sql.id(schema, 'sqlite_master')}
      where type = 'trigger' and tbl_name = ${name} collate nocase and name not glob 'alula_log_*'`)
    return {
      kind: isTable ? 'table' : 'view',
      columns: columns.map((column) => ({
        name: column.name,
        type: column.type.toLowerCase().replace(/\s*\(.*\)/, ''),
        isNullable: !column.notNull && column !== rowId,
        hasDefault: column.defaultSql !== null || column.hidden > 0 || column === rowId,
        isGenerated: column.hidden > 0,
        firstNumbers: firstNumbers.get(column),
        // SQLite tells a column's collation only through its indexes, which is also the only place where it matters.
        collation: parts.find((part) => part.column === column.name && /^nocase$/i.test(part.collation)) && 'nocase',
      })),
      indexes: rowId ? [rowIdIndex(rowId.name), ...indexes] : indexes,
      checks: [],
      hasTriggers: triggers.length > 0,
      mayFillColumns: false,
      server: plainServer,
    }
  },
}

async function firstNumbersOf(
  ask: Ask,
  table: Sql,
  columns: readonly ColumnRow[],
): Promise<Map<ColumnRow, ColumnFacts['firstNumbers']>> {
  const spans = new Map<ColumnRow, ColumnFacts['firstNumbers']>()
  for (const column of columns) {
    // Text sorts after every number.
    const [span] = await ask<{ min: Numeric; max: Numeric }>(sql`
      select min(value) as min, max(value) as max from (select ${sql.id(column.name)} as value from ${table} limit 100)
      having typeof(max(value)) in ('integer', 'real')`)
    spans.set(column, span && { min: Number(span.min), max: Number(span.max) })
  }
  return spans
}

function rowIdIndex(column: string): IndexFacts {
  const part = { column, collation: 'binary', isDescending: false, hasLowNulls: true, isOrdered: true }
  return { name: 'PRIMARY', isUnique: true, isValid: true, isPartial: false, findsValues: true, parts: [part] }
}

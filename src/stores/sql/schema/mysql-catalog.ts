import { sql } from '../kysely'
import { indexesFrom, missingTable, type Ask, type Catalog, type ColumnFacts, type TableFacts } from './facts'

/** Drivers give the catalog's numbers as numbers, bigints or text, by their settings. */
type Numeric = number | bigint | string

interface ColumnRow {
  name: string
  type: string
  fullType: string
  nullable: string
  defaultSql: string | null
  extra: string
  collation: string | null
  charset: string | null
  length: Numeric | null
  scale: Numeric | null
}

interface IndexRow {
  name: string
  column: string | null
  nonUnique: Numeric
  direction: string | null
  prefixLength: Numeric | null
  method: string
}

/** MariaDB's and MySQL's description of themselves. */
export const mysqlCatalog: Catalog = {
  async hasSchema(ask, name) {
    const rows = await ask(sql`select 1 from information_schema.schemata where schema_name = ${name}`)
    return rows.length > 0
  },

  async describe(ask, place) {
    const [session] = await ask<{ version: string; zone: string; mode: string; schema: string }>(sql`
      select version() as version, if(@@time_zone = 'SYSTEM', @@system_time_zone, @@time_zone) as zone,
        @@sql_mode as mode, database() as \`schema\``)
    const { version = '', zone = '', mode = '' } = session ?? {}
    const isMariaDb = version.includes('MariaDB')
    const hasReturning = isMariaDb && !/^(5\.|10\.[0-4]\.)/.test(version)
    const server = { isMariaDb, hasReturning, usesLocalTime: !/^(UTC|\+00:00)$/.test(zone) }
    const schema = place.schema ?? session?.schema ?? null
    const isTheTable = sql`table_schema = ${schema} and table_name = ${place.name}`

    const [found] = await ask<{ type: string; engine: string | null; transactions: string | null }>(sql`
      select table_type as type, engine as \`engine\`, transactions as \`transactions\`
      from information_schema.tables left join information_schema.engines using (engine) where ${isTheTable}`)
    if (!found) {
      return missingTable(server)
    }
    const columns = await ask<ColumnRow>(sql`
      select column_name as name, data_type as type, column_type as fullType, is_nullable as nullable,
        column_default as defaultSql, extra as extra, collation_name as \`collation\`, character_set_name as \`charset\`,
        coalesce(character_maximum_length, numeric_precision) as length,
        coalesce(numeric_scale, datetime_precision) as scale
      from information_schema.columns where ${isTheTable} order by ordinal_position`)
    const parts = await ask<IndexRow>(sql`
      select index_name as name, column_name as \`column\`, non_unique as nonUnique, \`collation\` as direction,
        sub_part as prefixLength, index_type as method
      from information_schema.statistics where ${isTheTable} order by index_name, seq_in_index`)
    const triggers = await ask(sql`
      select 1 from information_schema.triggers
      where event_object_schema = ${schema} and event_object_table = ${place.name}
        and event_manipulation = 'INSERT' and action_timing = 'BEFORE'`)
    return {
      kind: found.type === 'VIEW' ? 'view' : 'table',
      columns: columns.map(columnFrom),
      indexes: indexesFrom(
        parts.map(({ name, column, nonUnique, direction, prefixLength, method }) => ({
          name,
          isUnique: Number(nonUnique) === 0,
          isValid: true,
          isPartial: false,
          // MariaDB keeps long texts unique by a hash, which it never reads by.
          findsValues: method === 'BTREE',
          column,
          collation: null,
          isDescending: direction === 'D',
          hasLowNulls: true,
          isOrdered: prefixLength === null,
        })),
      ),
      checks: server.isMariaDb ? await checksOf(ask, schema, place.name, columns) : [],
      // Outside strict mode, a column that is left out gets zero or empty text.
      hasTriggers: triggers.length > 0,
      mayFillColumns: triggers.length > 0 || !mode.includes('STRICT'),
      engineWithoutTransactions: found.engine && found.transactions === 'NO' ? found.engine : undefined,
      server,
    }
  },
}

function columnFrom({ type, fullType, nullable, extra, length, scale, ...row }: ColumnRow): ColumnFacts {
  const isGenerated = /(virtual|stored) generated/i.test(extra)
  const defaultSql = row.defaultSql === 'NULL' ? null : row.defaultSql
  const isNullable = nullable === 'YES'
  // An enum that allows no null has its first value as a default.
  const isFilled = extra.includes('auto_increment') || (type === 'enum' && !isNullable)
  return {
    ...row,
    type: type.toLowerCase(),
    isNullable,
    hasDefault: defaultSql !== null || isGenerated || isFilled,
    isGenerated,
    isUnsigned: /\bunsigned( zerofill)?$/.test(fullType),
    length: length === null ? null : Number(length),
    scale: scale === null ? null : Number(scale),
    defaultSql,
  }
}

async function checksOf(
  ask: Ask,
  schema: string | null,
  table: string,
  columns: readonly ColumnRow[],
): Promise<TableFacts['checks']> {
  const checks = await ask<{ name: string; clause: string }>(sql`
    select constraint_name as name, check_clause as clause from information_schema.check_constraints
    where constraint_schema = ${schema} and table_name = ${table}`)
  return checks.flatMap(({ name, clause }) =>
    columns.filter((column) => clause.includes(`\`${column.name}\``)).map((column) => ({ name, column: column.name })),
  )
}

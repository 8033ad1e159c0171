import { sql, type Sql } from '../kysely'
import {
  indexesFrom,
  missingTable,
  plainServer,
  type Catalog,
  type ColumnFacts,
  type TableFacts,
  type TablePlace,
} from './facts'

// Functions that print a definition, such as pg_get_indexdef, lock the table. These queries use none.

const kinds: Record<string, TableFacts['kind']> = { r: 'table', p: 'partitioned' }

/** PostgreSQL's description of itself. */
export const postgresCatalog: Catalog = {
  async hasSchema(ask, name) {
    const rows = await ask(sql`select 1 from pg_namespace where nspname = ${name}`)
    return rows.length > 0
  },

  async describe(ask, place) {
    const table = oidOf(place)
    const [found] = await ask<{ kind: string; hasTrigger: boolean; hasAnyTrigger: boolean }>(sql`
      select relkind::text as kind,
        exists (select from pg_trigger where tgrelid = pg_class.oid and tgtype & 7 = 7) as "hasTrigger",
        exists (select from pg_trigger where tgrelid = pg_class.oid and not tgisinternal and tgname !~ '^alula_log_') as "hasAnyTrigger"
      from pg_class where oid = ${table}`)
    if (!found) {
      return missingTable(plainServer)
    }
    const columns = await ask<Omit<ColumnFacts, 'labels'> & { labels: string | null }>(columnsOf(table))
    return {
      kind: kinds[found.kind] ?? 'view',
      columns: columns.map((column) => ({ ...column, labels: JSON.parse(column.labels ?? 'null') as string[] | null })),
      indexes: indexesFrom(await ask(indexPartsOf(table))),
      checks: await ask(sql`
        select conname as name, attname as column
        from pg_constraint join pg_attribute on attrelid = conrelid and attnum = any(conkey)
        where conrelid = ${table} and contype = 'c'`),
      hasTriggers: found.hasAnyTrigger,
      mayFillColumns: found.hasTrigger,
      server: plainServer,
    }
  },
}

function oidOf({ schema, name }: TablePlace): Sql {
  return sql`to_regclass(concat_ws('.', quote_ident(${schema ?? null}), quote_ident(${name})))`
}

/** A domain is followed down to the type beneath it, and gives the column its NOT NULL and its default. */
function columnsOf(table: Sql): Sql {
  return sql`
    with recursive typed as (
      select attnum, attname, attcollation, atttypid as type_id, atttypmod as modifier, attnotnull as not_null,
        atthasdef or attidentity <> '' as has_default, attgenerated <> '' or attidentity = 'a' as is_generated
      from pg_attribute where attrelid = ${table} and attnum > 0 and not attisdropped
      union all
      select attnum, attname, attcollation, typbasetype, typtypmod, not_null or typnotnull,
        has_default or typdefaultbin is not null, is_generated
      from typed join pg_type on pg_type.oid = type_id where typtype = 'd'
    )
    select attname as name, format_type(type_id, -1) as type, not not_null as "isNullable",
      has_default as "hasDefault", is_generated as "isGenerated",
      collname as collation, collisdeterministic as "isDeterministic",
      case when collname = 'default'
        then datcollate ~* '^(C|POSIX|C[.]utf-?8)$' and coalesce(to_jsonb(db) ->> 'datlocprovider', 'c') <> 'i'
        else collname ~* '^(C|POSIX|C[.]utf-?8|ucs_basic|pg_c_utf8)$'
      end as "isInCodePointOrder",
      information_schema._pg_numeric_precision(type_id, modifier) as length,
      coalesce(information_schema._pg_numeric_scale(type_id, modifier),
        information_schema._pg_datetime_precision(type_id, modifier)) as scale,
      case when typtype = 'e' then to_json(array(select enumlabel from pg_enum where enumtypid = type_id))::text
      end as labels,
      case when typcategory = 'A' then format_type(typelem, -1) end as "itemType"
    from typed
      join pg_type on pg_type.oid = type_id and typtype <> 'd'
      join pg_database db on datname = current_database()
      left join pg_collation on pg_collation.oid = attcollation
    order by attnum`
}

/** In `indoption`, 1 means descending and 2 means nulls first. */
function indexPartsOf(table: Sql): Sql {
  return sql`
    select relname as name, indisunique as "isUnique", indisvalid as "isValid", indpred is not null as "isPartial",
      amname in ('btree', 'hash') as "findsValues", attname as column, collname as collation,
      indoption[part] & 1 = 1 as "isDescending", indoption[part] in (1, 2) as "hasLowNulls",
      amname = 'btree' and opcdefault as "isOrdered"
    from pg_index
      join pg_class on pg_class.oid = indexrelid
      join pg_am on pg_am.oid = relam
      cross join generate_series(0, indnkeyatts - 1) as part
      join pg_opclass on pg_opclass.oid = indclass[part]
      left join pg_attribute on attrelid = indrelid and attnum = indkey[part]
      left join pg_collation on pg_collation.oid = indcollation[part]
    where indrelid = ${table}
    order by relname, part`
}

import { createHash } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import type { FieldKind } from '../../query/types'
import { afterCommit, outsideTransaction } from '../../service/commit'
import type { Fields } from '../../values/records'
import type { Layout } from '../storage'
import { codecFor, type Codec } from './codecs'
import { dialectOf, exactCollations, type ColumnFacts, type Dialect, type IndexFacts } from './dialects'
import { sql, type Database, type Sql } from './kysely'
import { mistakes } from './mistakes'
import { atomically } from './transactions'

/** Where a store's records are, and how the table is kept. */
export interface TableOptions {
  /** The table's name. */
  table: string
  /** The columns' names, where they differ from the fields': `'snake_case'`, or a name for each field that differs. */
  columns?: 'snake_case' | Readonly<Record<string, string>>
  /** Whether a missing table, column or index is made at start. With `false` the table is only checked. Default: `true`. */
  migrate?: boolean
}

interface Wanted {
  readonly field: string
  readonly name: string
  readonly kind: FieldKind
  readonly isKey: boolean
  readonly index: 'unique' | 'plain' | undefined
}

/** A field's column, ready for use in statements. */
export interface Column extends Codec {
  readonly field: string
  readonly name: string
  readonly kind: FieldKind
  /** Its name as SQL: alone, and with its table's. */
  readonly quoted: string
  readonly ref: string
  /** What to compare and sort by. */
  readonly exact: string
}

/** A table that fits its model. */
export interface Table {
  readonly columns: ReadonlyMap<string, Column>
  /** All columns in order, as a statement selects them. */
  readonly selection: string
  /** The field for each column's name and each index's. */
  readonly fieldsByName: ReadonlyMap<string, string>
}

/** The most characters that MySQL can index. */
const indexedText = 'varchar(768)'

/** Checks the table against the model and adds what it lacks. `lasting` is called once that cannot be undone. */
export async function prepareTable(
  db: Database,
  options: TableOptions,
  layout: Layout,
  lasting: (table: Table) => void,
): Promise<Table> {
  const dialect = dialectOf(db)
  const work = async (): Promise<Table> => {
    const table = await underLock(db, dialect, (connection) => fitTable(connection, dialect, options, layout))
    afterCommit(() => lasting(table))
    return table
  }
  // SQLite's one connection may be in the caller's transaction. Elsewhere DDL stays out of it, since MySQL would commit.
  return dialect.name === 'sqlite' ? work() : outsideTransaction(work)
}

/** Keeps two instances that start together from making the same thing. */
function underLock<Result>(
  db: Database,
  { name }: Dialect,
  work: (connection: Database) => Promise<Result>,
): Promise<Result> {
  if (name !== 'mysql') {
    return atomically(db, async (connection) => {
      if (name === 'postgres') {
        await sql`select pg_advisory_xact_lock(hashtext('alula tables'))`.execute(connection)
      }
      return work(connection)
    })
  }
  return db.connection().execute(async (connection) => {
    await sql`select get_lock('alula tables', 600)`.execute(connection)
    try {
      return await work(connection)
    } finally {
      await sql`select release_lock('alula tables')`.execute(connection)
    }
  })
}

async function fitTable(db: Database, dialect: Dialect, options: TableOptions, layout: Layout): Promise<Table> {
  const { table, migrate = true } = options
  const rows = async <Row>(query: Sql): Promise<Row[]> => (await query.execute(db)).rows as Row[]
  const describe = async (): Promise<Map<string, ColumnFacts>> =>
    new Map((await rows<ColumnFacts>(dialect.columns(table))).map((facts) => [facts.name, facts]))
  const wanted = wantedColumns(options, layout)
  const hasIndex = (indexes: IndexFacts[], { name, index }: Wanted): boolean =>
    indexes.some((facts) => facts.field === name && (index === 'plain' || Number(facts.is_unique) === 1))
  let found = await describe()
  let indexes = await rows<IndexFacts>(dialect.indexes(table))

  const faults = wanted.flatMap((column) => {
    const { name, kind, isKey, index } = column
    const type = found.get(name)?.type.toLowerCase()
    const [made, accepted] = dialect.types[kind]
    if (type === undefined) {
      return migrate && (!isKey || found.size === 0) ? [] : `add the column '${name}' (${made})`
    }
    if (!accepted.test(type)) {
      return `change the column '${name}' from ${type} to ${made}`
    }
    return (isKey || (index === 'unique' && !migrate)) && !hasIndex(indexes, column)
      ? `add a unique index on '${name}'`
      : []
  })
  if (faults.length > 0) {
    throw mistakes.tableMismatch(table, faults)
  }

  if (migrate) {
    const [server] = dialect.name === 'mysql' ? await rows<{ version: string }>(sql`select version() as version`) : []
    const collation = server && exactCollations[server.version.includes('MariaDB') ? 0 : 1]
    const missing = wanted
      .filter(({ name }) => !found.has(name))
      .map((column) => definitionOf(column, dialect, layout, collation))
    if (found.size === 0) {
      await rows(sql`create table ${sql.id(table)} (${sql.join(missing)})`)
    } else {
      for (const definition of missing) {
        await rows(sql`alter table ${sql.id(table)} add column ${definition}`)
      }
    }
    // The model promises a value there, so the rows that exist already get the default too.
    // One that differs for each record, such as a random token, must not be shared.
    const [defaults, again] = [0, 1].map(() => new layout.model!.type()) as [Fields, Fields]
    for (const { field, name, kind, index } of found.size === 0 ? [] : wanted) {
      const value = found.has(name) || index === 'unique' ? undefined : defaults[field]
      if (value !== undefined && value !== null && isDeepStrictEqual(value, again[field])) {
        await rows(sql`update ${sql.id(table)} set ${sql.id(name)} = ${codecFor(kind, dialect).encode(value)}`)
      }
    }
    found = await describe()
    for (const column of wanted) {
      if (!column.index || column.isKey || hasIndex(indexes, column)) {
        continue
      }
      await rows(indexFor(table, column, dialect, found.get(column.name)!)).catch((cause: unknown) => {
        const fault = `the ${column.index} index on '${column.name}' could not be made, so look for repeated or overlong values there`
        throw Object.assign(mistakes.tableMismatch(table, [fault]), { cause })
      })
    }
    indexes = await rows<IndexFacts>(dialect.indexes(table))
  }

  const fields = new Map(wanted.map(({ name, field }) => [name, field]))
  const columns = wanted.map(({ field, name, kind }): Column => {
    const quoted = dialect.quote(name)
    const ref = `${dialect.quote(table)}.${quoted}`
    return {
      field,
      name,
      kind,
      quoted,
      ref,
      exact: kind === 'string' ? dialect.exactText(ref, found.get(name)!) : ref,
      ...codecFor(kind, dialect),
    }
  })
  return {
    columns: new Map(columns.map((column) => [column.field, column])),
    selection: columns.map(({ select, ref, quoted }) => `${select(ref)} as ${quoted}`).join(),
    fieldsByName: new Map([
      ...fields,
      ...indexes.flatMap(({ name, field }) => (fields.has(field) ? [[name, fields.get(field)!] as const] : [])),
    ]),
  }
}

function wantedColumns({ table, columns }: TableOptions, { model, schema }: Layout): Wanted[] {
  if (!model) {
    throw mistakes.tableWithoutModel(table)
  }
  return [...new Set([schema.idField, ...schema.fields.keys()])].map((field) => {
    const declared = model.fields.get(field)
    const name =
      columns === 'snake_case' ? field.replace(/(?<=[a-z\d])[A-Z]/g, '_$&').toLowerCase() : (columns?.[field] ?? field)
    const isKey = field === schema.idField
    return {
      field,
      name,
      isKey,
      kind: schema.fields.get(field)?.kind ?? 'string',
      index: isKey || declared?.unique ? 'unique' : declared?.index ? 'plain' : undefined,
    }
  })
}

/** Columns allow null, so that one can be added to a table with rows. The model is what requires a value. */
function definitionOf(
  { name, kind, isKey, index }: Wanted,
  dialect: Dialect,
  { countsIds }: Layout,
  collation: string | undefined,
): Sql {
  const [made] = dialect.types[kind]
  const type = made === 'longtext' ? `${index === 'unique' ? indexedText : made} collate ${collation}` : made
  return sql`${sql.id(name)} ${sql.raw(!isKey ? type : countsIds ? dialect.countedKey : `${type} not null primary key`)}`
}

function indexFor(table: string, { name, index }: Wanted, dialect: Dialect, { type }: ColumnFacts): Sql {
  // The hash keeps names apart where they are cut to the databases' limit.
  const hash = createHash('sha256').update(`${table}\n${name}\n${index}`).digest('hex').slice(0, 8)
  const prefix = dialect.name === 'mysql' && index === 'plain' && type.includes('text') ? '(191)' : ''
  return sql`create ${sql.raw(index === 'unique' ? 'unique' : '')} index ${sql.id(`${`${table}_${name}`.replace(/\W/g, '').slice(0, 50)}_${hash}`)} on ${sql.id(table)} (${sql.id(name)}${sql.raw(prefix)})`
}

import { Field, TypedService, type FieldOptions } from 'alula'
import { SqlService, type SqlOptions } from 'alula/sql'
import { sql, type Kysely } from 'kysely'
import { loggedApp } from '../../support/serve'

export type DialectName = 'sqlite' | 'postgres' | 'mysql'

export const dialectIn = (url: string) => /^(sqlite|postgres|mysql)/.exec(url)![0] as DialectName

/** Runs statements in turn, and gives the rows of the last. */
export async function run(db: Kysely<any>, ...statements: string[]) {
  let rows: any[] = []
  for (const statement of statements) {
    rows = (await sql.raw(statement).execute(db)).rows
  }
  return rows
}

/** For PostgreSQL. Two test files may run this at once. */
export const installCitext = `do $$ begin
  perform pg_advisory_xact_lock(hashtext('citext'));
  create extension if not exists citext;
end $$`

/** A model with these fields, and with these decorators on its class. */
export function modelOf(fields: Record<string, FieldOptions>, ...decorators: ((type: any) => unknown)[]) {
  class Row {}
  for (const [name, options] of Object.entries(fields)) {
    Field(options)(Row.prototype, name)
  }
  decorators.forEach((decorate) => decorate(Row))
  return Row
}

/** An app with one store at `/rows`, and the messages that it logs. */
export function appOn(model: new () => object, options: SqlOptions, mount: object = {}) {
  const { app, logs } = loggedApp({}, 'info')
  const store = new SqlService({ multi: true, ...options })
  const rows: any = app.use('/rows', new TypedService<any, any>(model, store), mount).service('rows')
  const warnings = (): string[] => logs.filter(({ level }) => level === 40).map(({ msg }) => msg)
  return { app, rows, logs, warnings, prepare: () => store.setup() }
}

/** The numbers from 1 to `count`, as a table with the column `n`. */
export function series(dialect: DialectName, count: number) {
  return {
    sqlite: `(with recursive s(n) as (select 1 union all select n + 1 from s where n < ${count}) select n from s)`,
    postgres: `generate_series(1, ${count}) as n`,
    mysql: `(select seq as n from seq_1_to_${count}) s`,
  }[dialect]
}

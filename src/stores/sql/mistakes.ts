import { catalogue } from '../../errors/wiring'

export const mistakes = catalogue({
  noDatabaseFolder: (file: string) =>
    `connect() cannot open ${file}, since its folder does not exist. Make the folder.`,
  badDatabaseUrl: () => 'connect() was given a URL that it does not know. Use sqlite:FILE, postgres://… or mysql://….',
  badConnectOption: (name: string, value: unknown) =>
    `connect() was given ${String(value)} as '${name}'. Use a whole number from 1 to 2147483647, or leave it out.`,
  unknownDialect: (adapter: string) =>
    `SqlService was given a Kysely with ${adapter}. Use one for SQLite, PostgreSQL or MySQL.`,
  tableWithoutModel: (table: string) =>
    `The SqlService for '${table}' has no model. Put @Model on its class or wrap it in a TypedService, and mount it before calling it.`,
  queryBesideTransaction: () =>
    'A query was made on db inside a transaction, which has the only SQLite connection. Make it on the Kysely that transaction(db, (tx) => …) passes.',
  tableMismatch: (table: string, faults: string[]) =>
    `The table '${table}' does not fit its model. Migrate it: ${faults.join('; ')}.`,
  columnWithoutField: (table: string, cures: string[]) =>
    `No record could be created in '${table}', since its model lacks a column that needs a value: ${cures.join('; ')}. If clients create none, leave create out of the mount option methods.`,
  columnNameTooLong: (table: string, field: string, limit: string) =>
    `The column for '${field}' in '${table}' has a name of over ${limit}. Give SqlService the option columns: { ${field}: 'a_shorter_name' }.`,
  migrationFailed: (table: string, purpose: string, reason: string, statements: readonly string[]) =>
    `The table '${table}' could not be altered to ${purpose}: ${reason}. Mend that and start again, or run: ${statements.join('; ')}.`,
  fieldWithoutColumn: (table: string, field: string) =>
    `A record for the table '${table}' has '${field}', which its model lacks. Declare it with @Field, or take it out in a hook.`,
})

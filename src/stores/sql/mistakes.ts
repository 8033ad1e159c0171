import { catalogue } from '../../errors/wiring'

export const mistakes = catalogue({
  noDatabaseFolder: (file: string) =>
    `connect() cannot open ${file}, since its folder does not exist. Make the folder.`,
  badDatabaseUrl: () => 'connect() was given a URL that it does not know. Use sqlite:FILE, postgres://… or mysql://….',
  unknownDialect: (adapter: string) =>
    `SqlService was given a Kysely with ${adapter}. Use one for SQLite, PostgreSQL or MySQL.`,
  tableWithoutModel: (table: string) =>
    `The SqlService for '${table}' has no model. Put @Model on its class or wrap it in a TypedService, and mount it before calling it.`,
  queryBesideTransaction: () =>
    'A query was made on db inside a transaction, which has the only SQLite connection. Make it on the Kysely that transaction(db, (tx) => …) passes.',
  tableMismatch: (table: string, faults: string[]) =>
    `The table '${table}' does not fit its model. Migrate it: ${faults.join('; ')}.`,
  fieldWithoutColumn: (table: string, field: string) =>
    `A record for the table '${table}' has '${field}', which its model lacks. Declare it with @Field, or take it out in a hook.`,
})

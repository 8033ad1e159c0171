import { catalogue } from '../../../errors/wiring'

export const mistakes = catalogue({
  badSqlEventsOptions: () =>
    'sqlEvents() needs a db. Its prefix is up to 30 lower-case letters, digits and underscores, and its instanceTimeout is from 100 to 3,600,000.',
  noTriggerSupport: () =>
    'sqlEvents() works on PostgreSQL and SQLite only. On MariaDB or MySQL, use redisEvents() from alula/redis.',
  laterLogFormat: (table: string, version: number) =>
    `The table '${table}' says that the log has the format ${version}, which this version of Alula cannot read. Upgrade Alula, or give sqlEvents() another prefix.`,
  logNotInstalled: (purpose: string, statements: readonly string[]) =>
    `sqlEvents() needs to ${purpose}, but may not, because of migrate: false. Run alula migrate, or run: ${statements.join('; ')}.`,
  logInstallFailed: (purpose: string, reason: string, statements: readonly string[]) =>
    `sqlEvents() could not ${purpose}: ${reason}. Mend that and start again, or run: ${statements.join('; ')}.`,
})

import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  weakSecret: () => 'authentication() needs a secret of at least 32 characters. Make one with: openssl rand -base64 32',
  badExpiry: () => 'authentication() needs expiresIn as a number of seconds above 0. Give one, or leave it out.',
  badUserCache: () => 'authentication() needs userCache as a number of seconds, 0 or more. Give one, or leave it out.',
  unfitSessions: (path: string) =>
    `authentication() cannot keep sessions in '${path}'. Mount a store there that has no model of its own, ` +
    `no id option and no parameter in its path, such as new SqlService({ db, table: 'sessions' }).`,
  unfitUsers: (path: string, lack: string) =>
    `authentication() cannot use the service '${path}', which lacks ${lack}. Add it, or name another in the options.`,
})

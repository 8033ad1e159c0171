import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  weakSecret: () => 'authentication() needs a secret of at least 32 characters. Make one with: openssl rand -base64 32',
  badExpiry: () => 'authentication() needs expiresIn as a number of seconds above 0. Give one, or leave it out.',
  unfitUsers: (path: string, lack: string) =>
    `authentication() cannot use the service '${path}', which lacks ${lack}. Add it, or name another in the options.`,
})

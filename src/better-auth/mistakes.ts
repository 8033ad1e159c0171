import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  notBetterAuth: (lack: string) =>
    `betterAuth() of alula/better-auth was given something that lacks ${lack}. ` +
    'Give it what betterAuth() of the package better-auth returns, in version 1.7 or a later 1.x.',
  badRecheck: () => 'betterAuth() needs recheckEvery as a number of seconds above 0. Give one, or leave it out.',
  writableRoles: (field: string) =>
    `Anyone could sign up with any role, since Better Auth lets a client write the user's field '${field}'. ` +
    `Add input: false to user.additionalFields.${field} in Better Auth's options.`,
})

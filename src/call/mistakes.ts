import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  unknownService: (path: string, wanted: string, mounted: readonly string[], option?: string) =>
    `${wanted} needs a service at '${path}', and none is mounted. Add app.use('${path}', …), or ` +
    (option ? `give the right path in its option ${option}.` : 'correct the path.') +
    (mounted.length > 0 ? ` The mounted paths are '${mounted.join("', '")}'.` : ''),
  scopeNotApplied: (where: string, what: string) =>
    `An access rule confines ${where} to a scope, which cannot be enforced from outside on ${what}. Make the method keep to params.scope, and mark it @AppliesScope().`,
  badRule: (rule: string, fault: string) => `${rule} ${fault}.`,
  ruleCalledDirectly: (rule: string) =>
    `${rule} was called by other code, where it cannot know its service. Combine it with anyOf() or allOf().`,
  userWithoutId: () =>
    'A call has an idempotency key, but its user has no id to bind the key to. Give params.user an id where it is set.',
  notAPublisher: (where: string) =>
    `${where} needs a function. Give one that returns a channel, a list of channels or nothing.`,
  unknownEvent: (where: string, event: string) =>
    `${where} names the event '${event}', which is not declared. Add it to the service's events list.`,
})

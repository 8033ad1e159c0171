import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  standardDecorators: (decorator: string, member: string) =>
    `@${decorator} on ${member} ran as a standard decorator. Set "experimentalDecorators": true in tsconfig.json, and check that its "include" covers this file.`,
  misplacedDecorator: (decorator: string, where: string, allowed: string) =>
    `@${decorator} is on ${where}, where it would do nothing. Put it on ${allowed}.`,
  badDecoratorArgument: (decorator: string, where: string, kind: string, wanted: string) =>
    `@${decorator} on ${where} was given ${kind}. Give ${wanted}; an import cycle can make one undefined.`,
  unreachableMethod: (where: string) =>
    `${where} has a guard or a hook, but no call reaches it. Add @Action(), or move the decorator to an action (findOne follows index, and readMany follows read).`,
  reservedName: (where: string) =>
    `${where} cannot be an @Action(), because services use that name. Rename the method.`,
  unknownMethod: (where: string, name: string, known: string[]) =>
    `${where} names '${name}', which is not one of the service's methods. Use one of: ${known.join(', ')}.`,
  notAService: (name: string) =>
    `${name} is not a service. Extend Service, or give it an action (index, read, create, modify, update, remove) or setup.`,
})

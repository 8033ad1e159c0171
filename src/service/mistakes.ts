import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  notMounted: (service: string) =>
    `${service} read this.app before it was mounted. Read it in setup() or in a method, or use @InjectService in the constructor.`,
  unknownFunction: (name: string, known: string[]) =>
    `AnonymousService was given '${name}', which nothing would call. Use one of: ${known.join(', ')}.`,
})

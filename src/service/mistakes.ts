import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  notMounted: (service: string) =>
    `${service} read this.app before it was mounted. Read it in setup() or in a method, or use @InjectService in the constructor.`,
  weakCursorSecret: (store: string, length: number) =>
    `The cursor secret of ${store} is missing or too short. Give paginate.cursor.secret at least ${length} random characters.`,
  unknownFunction: (name: string, known: string[]) =>
    `AnonymousService was given '${name}', which nothing would call. Use one of: ${known.join(', ')}.`,
})

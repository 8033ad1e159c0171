import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  notMounted: (service: string) =>
    `${service} read this.app before it was mounted. Read it in setup() or in a method, or use @InjectService in the constructor.`,
  lockOutsideTransaction: (store: string) =>
    `${store} was read with params.lock outside a transaction, where the lock would end at once. Put @Transactional() on the method that reads, or use transaction(db, …).`,
  cannotLock: (store: string) =>
    `${store} was read with params.lock, but its database has no row locks. Use an atomic field or a version field.`,
  weakCursorSecret: (store: string, length: number) =>
    `The cursor secret of ${store} is missing or too short. Give paginate.cursor.secret at least ${length} random characters.`,
  unknownFunction: (name: string, known: string[]) =>
    `AnonymousService was given '${name}', which nothing would call. Use one of: ${known.join(', ')}.`,
})

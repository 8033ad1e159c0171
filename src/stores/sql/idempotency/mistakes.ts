import { catalogue } from '../../../errors/wiring'

export const mistakes = catalogue({
  badIdempotencyOption: (name: string, fault: string) => `The option '${name}' of idempotency() ${fault}.`,
})

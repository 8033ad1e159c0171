import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  badRateLimit: () => 'rateLimit needs a max of 0 or more and a windowMs above 0. Give both as numbers.',
  badVerdict: (where: string, rule: string, kind: string) =>
    `The access rule ${rule || '(anonymous)'} on ${where} gave ${kind}. Return true, false or a query.`,
  badMiddlewareResult: (where: string, middleware: string, kind: string) =>
    `The middleware ${middleware} on ${where} gave ${kind}. Return true to go on, or false to stop.`,
})

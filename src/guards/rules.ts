import type { Params } from '../service/params'
import type { Awaitable } from '../values/awaitable'
import type { Fields } from '../values/records'

/** Judges a client's call: `true` allows it, `false` refuses it, and a query confines it to the rows that match. */
export type Rule = (params: Params) => Awaitable<boolean | Record<string, unknown>>

/** What a rule says: every row, none, or the rows that match a scope. */
export type RuleOutcome = boolean | Fields

/** Rules by method name. `read` covers `index` too, and `write` the four writes. What is left out is closed. */
export type RuleMap = Readonly<Record<string, Rule>>

/** Allows every client. */
export const anyone: Rule = () => true

/** Refuses every client. Server calls still pass. */
export const nobody: Rule = () => false

/** Allows a client that is logged in. */
export const authenticated: Rule = ({ user }) => Boolean(user)

/** The ready-made rules that no client passes without a log-in. */
export const refusesStrangers = new WeakSet<Rule>([nobody, authenticated])

/** The ready-made rules that judge by the params alone. */
export const readsNothing = new WeakSet<Rule>([anyone, nobody, authenticated])

/** The fields that hold the owner of a new record, by `owner` and by the rules that combine it. */
export const ownerFields = new WeakMap<Rule, readonly string[]>()

/** Allows a user who has this name in `user.roles`. */
export function role(name: string): Rule {
  return forUsers(`role(${name})`, ({ user }) => Array.isArray(user?.roles) && user.roles.includes(name))
}

/** Confines a user to the rows whose `field` equals `user.id`, and fills that field on a new record. */
export function owner(field: string): Rule {
  const rule = forUsers(`owner(${field})`, (params) => {
    const id = userIdOf(params)
    return id !== undefined && { [field]: id }
  })
  ownerFields.set(rule, [field])
  return rule
}

/** The caller's id, if it is a value that a scope can compare with. */
export function userIdOf({ user }: Params): unknown {
  return ['string', 'number', 'bigint'].includes(typeof user?.id) ? user?.id : undefined
}

function forUsers(value: string, rule: Rule): Rule {
  refusesStrangers.add(rule)
  readsNothing.add(rule)
  return Object.defineProperty(rule, 'name', { value })
}

import { bothOf, outcomeOf } from '../guards/access'
import { ownerFields, readsNothing, refusesStrangers, type Rule, type RuleOutcome } from '../guards/rules'
import { nameOf } from '../hooks/registration'
import type { Params } from '../service/params'
import { andThen, type Awaitable } from '../values/awaitable'
import type { Fields } from '../values/records'
import { mistakes } from './mistakes'
import { bindRule, mountedRule } from './mounted-rules'
import { ownerFieldsOf } from './owner-fill'

/** Judges rules in turn. `scopes` are what the earlier ones gave. */
type Combine = (rules: readonly Rule[], params: Params, where: string, scopes: Fields[]) => Awaitable<RuleOutcome>

/**
 * Allows what any of the rules allows. They are judged in order, until one allows every row.
 * A new record gets the field of an `owner` among them even where another rule lets the caller in.
 *
 * @example
 * \@Access(anyOf(role('admin'), owner('userId'), member('teamId', 'memberships')))
 */
export function anyOf(...rules: Rule[]): Rule {
  const rule = combined('anyOf', rules, judgeAny)
  if (rules.every((part) => refusesStrangers.has(part))) {
    refusesStrangers.add(rule)
  }
  // Among `owner('buyerId')` and `owner('sellerId')`, nothing tells which one the caller is.
  const owned = ownerFieldsOf(rules)
  ownerFields.set(rule, owned.length === 1 ? owned : [])
  return rule
}

/**
 * Allows only what all of the rules allow. They are judged in order, until one refuses.
 *
 * @example
 * \@Access({ read: anyone, write: allOf(role('editor'), owner('authorId')) })
 */
export function allOf(...rules: Rule[]): Rule {
  const rule = combined('allOf', rules, judgeAll)
  if (rules.some((part) => refusesStrangers.has(part))) {
    refusesStrangers.add(rule)
  }
  ownerFields.set(rule, ownerFieldsOf(rules))
  return rule
}

function combined(combinator: string, parts: readonly Rule[], combine: Combine): Rule {
  if (parts.length === 0 || parts.some((part) => typeof part !== 'function')) {
    throw mistakes.badRule(`${combinator}()`, 'needs one or more rules, each as an argument of its own')
  }
  const name = `${combinator}(${parts.map(nameOf).join(', ')})`
  const rule = mountedRule(
    name,
    {
      parts,
      bind(site) {
        const bound = parts.map((part) => bindRule(part, site))
        return (params) => combine(bound, params, site.where, [])
      },
    },
    (params) => combine(parts, params, name, []),
  )
  if (parts.every((part) => readsNothing.has(part))) {
    readsNothing.add(rule)
  }
  return rule
}

const judgeAny: Combine = ([rule, ...rest], params, where, scopes) => {
  if (!rule) {
    // A lone scope stays as it is, so that its equalities still fill a new record.
    return scopes.length > 1 ? { $or: scopes } : (scopes[0] ?? false)
  }
  return andThen(outcomeOf(rule, params, where), (outcome) =>
    outcome === true ? true : judgeAny(rest, params, where, outcome ? [...scopes, outcome] : scopes),
  )
}

const judgeAll: Combine = ([rule, ...rest], params, where, scopes) => {
  if (!rule) {
    return scopes.reduce<Fields | undefined>(bothOf, undefined) ?? true
  }
  return andThen(outcomeOf(rule, params, where), (outcome) =>
    outcome === false ? false : judgeAll(rest, params, where, outcome === true ? scopes : [...scopes, outcome]),
  )
}

import { Forbidden, NotAuthenticated } from '../errors/http'
import { actionNamed } from '../service/actions'
import type { Params } from '../service/params'
import { andThen, type Awaitable } from '../values/awaitable'
import { isRecord, kindOf, type Fields } from '../values/records'
import { mistakes } from './mistakes'
import { nobody, type Rule, type RuleMap, type RuleOutcome } from './rules'

/** The rule that a declaration has for one method: the most specific key wins. */
export function ruleFor(declared: Rule | RuleMap, method: string): Rule {
  if (typeof declared === 'function') {
    return declared
  }
  const action = actionNamed(method)
  const keys = action ? [action.alias, action.name, action.event ? 'write' : 'read'] : [method]
  const key = keys.find((name) => Object.hasOwn(declared, name))
  return key === undefined ? nobody : (declared[key] ?? nobody)
}

/** What one rule says of a call. */
export function outcomeOf(rule: Rule, params: Params, where: string): Awaitable<RuleOutcome> {
  return andThen(rule(params), (outcome: unknown) => checked(outcome, rule, where))
}

function checked(outcome: unknown, rule: Rule, where: string): RuleOutcome {
  if (typeof outcome !== 'boolean' && !isRecord(outcome)) {
    throw mistakes.badVerdict(where, rule.name, kindOf(outcome))
  }
  return outcome
}

/** Throws the refusal, or gives the scope that all the rules leave. */
export function judge(rules: readonly Rule[], params: Params, where: string, from = 0): Awaitable<Fields | undefined> {
  const rule = rules[from]
  if (!rule) {
    return undefined
  }
  return andThen(rule(params), (given: unknown) => {
    const verdict = checked(given, rule, where)
    if (verdict === false) {
      throw params.user ? new Forbidden('You may not do this') : new NotAuthenticated('You must log in')
    }
    return andThen(judge(rules, params, where, from + 1), (rest) => (verdict === true ? rest : bothOf(verdict, rest)))
  })
}

/** The filter that holds where both do. */
export function bothOf(first: Fields | undefined, second: Fields | undefined): Fields | undefined {
  return first && second ? { $and: [first, second] } : (first ?? second)
}

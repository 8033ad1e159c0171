import type { Rule } from '../guards/rules'
import { mistakes } from './mistakes'
import type { Mount } from './mount'

/** Where a rule is used. One rule may be used in many places. */
export interface RuleSite {
  readonly mount: Mount
  /** The action or exposed method that it judges. For a field's `read` rule it is `read`. */
  readonly method: string
  /** Names the place for a message, as `Tasks.create` or `Task.budget`. */
  readonly where: string
}

/** What a ready-made rule does that a plain function cannot. */
export interface RuleTraits {
  /** Gives the rule as it works at one site. It may run before other services are mounted, so it must look none up. */
  bind(site: RuleSite): Rule
  /** Throws a wiring mistake. It runs at start, once every service is built. */
  check?(site: RuleSite): void
  /** Whether it confines every caller that it allows to a scope. */
  readonly givesScope?: boolean
  /** The rules that it combines. They are checked too. */
  readonly parts?: readonly Rule[]
}

const traitsByRule = new WeakMap<Rule, RuleTraits>()

/** Makes a rule that depends on where it is used. `unbound` runs if other code calls the rule itself. */
export function mountedRule(name: string, traits: RuleTraits, unbound?: Rule): Rule {
  const rule: Rule = (params) => {
    if (!unbound) {
      throw mistakes.ruleCalledDirectly(name)
    }
    return unbound(params)
  }
  traitsByRule.set(rule, traits)
  return Object.defineProperty(rule, 'name', { value: name })
}

/** A rule, ready to judge calls at one site. */
export function bindRule(rule: Rule, site: RuleSite): Rule {
  return traitsByRule.get(rule)?.bind(site) ?? rule
}

/** A rule and all that it combines, at any depth. */
export function rulesWithin(rule: Rule): Rule[] {
  return [rule, ...(traitsByRule.get(rule)?.parts ?? []).flatMap(rulesWithin)]
}

/** Whether a rule that depends on its site always answers with a scope. */
export function givesScope(rule: Rule): boolean {
  return traitsByRule.get(rule)?.givesScope === true
}

/** Throws where a rule, or a part of it, cannot work at a site. */
export function checkRule(rule: Rule, site: RuleSite): void {
  for (const part of rulesWithin(rule)) {
    traitsByRule.get(part)?.check?.(site)
  }
}

/** The site of a method's access rules. */
export function siteOf(mount: Mount, method: string): RuleSite {
  return { mount, method, where: mount.definition.placeOf(method) }
}

/** A method's access rules, ready to judge its calls. */
export function boundRulesFor(mount: Mount, method: string): Rule[] {
  const site = siteOf(mount, method)
  return mount.definition.rulesFor(method).map((rule) => bindRule(rule, site))
}

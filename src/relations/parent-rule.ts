import { identityOf } from '../call/client-params'
import { guardScopesOf } from '../call/guard-scopes'
import type { Mount } from '../call/mount'
import { boundRulesFor, mountedRule, rulesWithin, type RuleSite } from '../call/mounted-rules'
import { statusOf } from '../errors/expose'
import { checkNames } from '../errors/names'
import { judge } from '../guards/access'
import type { Rule, RuleOutcome } from '../guards/rules'
import type { Params } from '../service/params'
import type { Fields } from '../values/records'
import { mistakes } from './mistakes'

/** What `parent` takes. */
export interface ParentOptions {
  /** With `'read'`, whoever may read the parent may write its children too. Default: writing needs the right to `modify` it. */
  may?: 'read' | 'modify'
}

/** One use of `parent`. */
interface ParentUse {
  readonly relation: string
  readonly may: 'read' | 'modify'
}

/** The service and method whose guards such a rule asks. */
interface Asked {
  readonly mount: Mount
  readonly method: string
}

const uses = new WeakMap<Rule, ParentUse>()

/**
 * Lets a client read the rows whose parent it may read, and write those whose parent it may modify, both before the
 * write and after it. `relation` is the name of a `@BelongsTo`.
 *
 * @example
 * \@Access(parent('project'))
 * class Tasks extends SqlService<Task> {}
 */
export function parent(relation: string, options: ParentOptions = {}): Rule {
  const name = `parent(${relation})`
  checkNames(Object.keys(options), ['may'], name)
  checkNames([options.may ?? 'modify'], ['read', 'modify'], `The may option of ${name}`)
  const use = { relation, may: options.may ?? 'modify' }
  const rule = mountedRule(name, {
    bind: (site) => (params) => outcomeOf(use, site, params),
    check: (site) => checkNoCircle(use, site, []),
    givesScope: true,
  })
  uses.set(rule, use)
  return rule
}

/** The names of the relations that some rules reach parents by. */
export function parentsNamedIn(rules: readonly Rule[]): string[] {
  return usesIn(rules).map(({ relation }) => relation)
}

function usesIn(rules: readonly Rule[]): ParentUse[] {
  return rules.flatMap(rulesWithin).flatMap((rule) => uses.get(rule) ?? [])
}

function askedBy({ relation, may }: ParentUse, { mount, method, where }: RuleSite): Asked {
  const plan = mount.definition.model?.relations?.get(relation)
  if (plan?.kind !== 'parent') {
    throw mistakes.badRelation(`'${relation}'`, `in parent() on ${where} is not a @BelongsTo of that service's model`)
  }
  const target = mount.host.mountAt(plan.path, `parent(${relation}) on ${where}`)
  const isReading = may === 'read' || method === 'index' || method === 'read'
  const reading = target.definition.exposes('index') ? 'index' : 'read'
  return { mount: target, method: isReading ? reading : 'modify' }
}

async function outcomeOf(use: ParentUse, site: RuleSite, params: Params): Promise<RuleOutcome> {
  const asked = askedBy(use, site)
  try {
    const scopes = asked.mount.definition.exposes(asked.method) ? await scopesOf(asked, params) : undefined
    const conditions = scopes?.filter((scope) => Object.keys(scope).length > 0)
    if (!conditions) {
      return false
    }
    // Kept flat where it can be, since a hand-written service may not know `$and`.
    return { [use.relation]: { $is: conditions.length > 1 ? { $and: conditions } : (conditions[0] ?? {}) } }
  } catch (error) {
    if (statusOf(error) === 401 || statusOf(error) === 403) {
      return false
    }
    throw error
  }
}

async function scopesOf({ mount, method }: Asked, params: Params): Promise<Fields[] | undefined> {
  const rules = boundRulesFor(mount, method)
  const identity = identityOf(params)
  if (identity) {
    return guardScopesOf({ mount, method, rules }, identity, {}, () => true)
  }
  // Server code is calling for a client, and such a call passes no middleware.
  return [(await judge(rules, { ...params, query: {} }, mount.definition.placeOf(method))) ?? {}]
}

function checkNoCircle(use: ParentUse, site: RuleSite, path: readonly RuleSite[]): void {
  const { mount, method } = askedBy(use, site)
  const next = { mount, method, where: mount.definition.placeOf(method) }
  const walked = [...path, site]
  const start = walked.findIndex((earlier, at) => at > 0 && earlier.mount === mount && earlier.method === method)
  if (start >= 0) {
    const circle = [...walked.slice(start), next].map(({ mount, method }) => `${method} on '${mount.path}'`)
    throw mistakes.rulesInCircle(circle.join(' → '))
  }
  for (const nextUse of usesIn(mount.definition.rulesFor(method))) {
    checkNoCircle(nextUse, next, walked)
  }
}

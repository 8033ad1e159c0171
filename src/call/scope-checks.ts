import type { Rule } from '../guards/rules'
import { isField } from '../query/operands'
import { actionNamed } from '../service/actions'
import { mistakes } from './mistakes'
import type { Mount } from './mount'
import { givesScope, rulesWithin } from './mounted-rules'
import { ownerFieldsOf } from './owner-fill'

/**
 * Looks at start for ready-made rules whose scope would fail each call. `owner` earns only a warning, since a working
 * program may have such a rule on a method that nobody calls.
 */
export function checkScopeRules(mount: Mount): void {
  const { definition } = mount
  const { declaration, fieldRules } = definition
  const rulesByPlace: [string, Rule[]][] = []
  for (const [method, { appliesScope }] of declaration.methods) {
    const rules = definition.exposes(method) ? definition.rulesFor(method).flatMap(rulesWithin) : []
    if (actionNamed(method)) {
      rulesByPlace.push([definition.placeOf(method), rules])
    } else if (!appliesScope) {
      checkExposedMethod(mount, definition.placeOf(method), rules)
    }
  }
  for (const [field, rule] of [...(fieldRules?.read ?? []), ...(fieldRules?.write ?? [])]) {
    rulesByPlace.push([`${fieldRules?.modelName}.${field}`, rulesWithin(rule)])
  }
  warnOfUnknownOwners(mount, rulesByPlace)
}

function checkExposedMethod({ host, path }: Mount, where: string, rules: readonly Rule[]): void {
  if (rules.some(givesScope)) {
    throw mistakes.scopeNotApplied(where, 'an exposed method')
  }
  const [field] = ownerFieldsOf(rules)
  if (field !== undefined) {
    host.log.warn(
      { path },
      `owner('${field}') confines ${where} to a scope, which cannot be enforced on an exposed method, so its calls will fail. ` +
        'Make the method keep to params.scope and mark it @AppliesScope(), or give it a rule such as authenticated.',
    )
  }
}

function warnOfUnknownOwners({ definition, host, path }: Mount, rulesByPlace: readonly [string, Rule[]][]): void {
  const { schema } = definition
  const named = ownerFieldsOf(rulesByPlace.flatMap(([, rules]) => rules))
  for (const field of named.filter((name) => !isField(name, schema))) {
    const places = rulesByPlace.filter(([, rules]) => ownerFieldsOf(rules).includes(field)).map(([place]) => place)
    const known = [...new Set([schema.idField, ...schema.fields.keys()])]
    host.log.warn(
      { path },
      `owner('${field}') on ${places.join(', ')} names no field of the model, so calls will fail. ` +
        `Name one of: ${known.join(', ')}.`,
    )
  }
}

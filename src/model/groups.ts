import type { Class } from '../values/records'
import { declarationsOf, lineageOf, type Validation } from './declarations'
import { mistakes } from './mistakes'
import type { Write } from './types'

const actions: readonly string[] = ['create', 'update', 'modify'] satisfies Write['action'][]
const marked = new WeakSet<Class>()

/**
 * Runs a validator that has `groups` only for the actions that they name: `create`, `update` or `modify`. A validator
 * with no group runs for all three.
 *
 * @example
 * @ValidationGroups()
 * class User {
 *   @IsOptional({ groups: ['update'] }) @MinLength(8) password?: string
 * }
 */
export function ValidationGroups(): (model: Class) => void {
  return (model) => {
    if (typeof model !== 'function') {
      throw mistakes.misplacedModelDecorator('@ValidationGroups', (model as object).constructor.name)
    }
    marked.add(model)
  }
}

/** Whether a class, or an ancestor, has `@ValidationGroups()`. */
export function usesGroups(model: Class): boolean {
  return lineageOf(model).some((owner) => marked.has(owner))
}

/** Whether a validator runs for an action, in a model that uses groups. */
export function runsFor(action: Write['action'], validation: Validation): boolean {
  const groups = groupsOf(validation)
  return groups.length === 0 || groups.includes(action)
}

/** Picks the validators that describe a field for every action: those that always run, and those that excuse it. */
export function describesEveryAction(validation: Validation): boolean {
  const groups = groupsOf(validation)
  const excuses = validation.type === 'conditionalValidation' || (validation.name === 'isEmpty' && groups.length > 0)
  return excuses || groups.length === 0 || actions.every((action) => groups.includes(action))
}

/** A warning where a model's groups do not do what they seem to. */
export function groupWarnings(model: Class): string[] {
  const isOn = usesGroups(model)
  const isIdle = (validation: Validation): boolean => {
    const groups = groupsOf(validation)
    return groups.length > 0 && !(isOn && groups.some((group) => actions.includes(group)))
  }
  const names = declarationsOf(model)
    .filter(({ validations }) => validations.some(isIdle))
    .map(({ name }) => `${model.name}.${name}`)
  if (names.length === 0) {
    return []
  }
  const where = names.join(', ')
  return [
    isOn
      ? `Validators of ${where} never run, since their groups name no action. Use one of: ${actions.join(', ')}.`
      : `Validators of ${where} have groups, but all of them run for every write. Add @ValidationGroups() to ${model.name} to run a group only for the action of its name: ${actions.join(', ')}.`,
  ]
}

function groupsOf({ always, groups }: Validation): readonly string[] {
  return always ? [] : (groups ?? [])
}

import type { Class } from '../values/records'
import { lineageOf } from './declarations'
import { mistakes } from './mistakes'
import type { IndexPlan } from './types'

const recorded = new WeakMap<Class, IndexPlan[]>()

/**
 * Has a database keep one index on these fields, in this order. Put the fields that queries compare for equality
 * first, and the one that they sort by last.
 *
 * @example
 * @Index('projectId', 'dueAt')
 * class Task {
 *   @IsString() projectId!: string
 *   @IsDate() dueAt!: Date
 * }
 */
export function Index(...fields: [string, ...string[]]): (model: Class) => void {
  return (model) => record(model, { fields, unique: false })
}

/**
 * No two records have the same values in all of these fields: a store answers 409. A record that lacks one of the
 * fields never clashes.
 *
 * @example
 * @Unique('projectId', 'title')
 * class Task {
 *   @IsString() projectId!: string
 *   @IsString() title!: string
 * }
 */
export function Unique(...fields: [string, ...string[]]): (model: Class) => void {
  return (model) => record(model, { fields, unique: true })
}

function record(model: Class, index: IndexPlan): void {
  const decorator = index.unique ? '@Unique' : '@Index'
  if (typeof model !== 'function') {
    throw mistakes.misplacedModelDecorator(decorator, (model as object).constructor.name)
  }
  const { fields } = index
  if (fields.length === 0 || new Set(fields).size < fields.length || fields.some((name) => typeof name !== 'string')) {
    throw mistakes.badIndex(decorator, model.name, 'must name one or more fields, each once')
  }
  // Decorators run from the bottom up, so each goes in front to keep the written order.
  recorded.set(model, [index, ...(recorded.get(model) ?? [])])
}

/** The indexes of a class and its ancestors. Of two on the same fields, the unique one is kept. */
export function indexesOf(model: Class): IndexPlan[] {
  const byFields = new Map<string, IndexPlan>()
  for (const index of lineageOf(model).flatMap((owner) => recorded.get(owner) ?? [])) {
    const key = JSON.stringify(index.fields)
    if (index.unique || !byFields.has(key)) {
      byFields.set(key, index)
    }
  }
  return [...byFields.values()]
}

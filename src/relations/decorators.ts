import { checkNames } from '../errors/names'
import type { Rule } from '../guards/rules'
import { recordRelation, type RelationPlan } from '../model/relations'
import { trimSlashes } from '../values/paths'
import { isList, type Class } from '../values/records'
import { mistakes } from './mistakes'

/** What every relation takes. */
export interface RelationOptions {
  /**
   * Says that the other service's hooks, and any override of its `index`, hide no rows. Filters, sorts and counts then
   * pass them by, and one SQL database can do the work. Default: `false`.
   */
  direct?: boolean
}

/** What `@BelongsTo` takes. */
export interface BelongsToOptions extends RelationOptions {
  /** What removing the parent does: it is refused with 409, removes this record too, or empties its key. Default: `'restrict'`. */
  onDelete?: 'restrict' | 'cascade' | 'clear'
  /** Fields of the parent that whoever may read this record sees, with its id, even where the parent is closed to them. */
  expose?: readonly string[]
  /** The parents that a client may name beside those that it may read. A scope that it gives is a filter on the parents. */
  assign?: Rule
}

type RelationDecorator = (prototype: object, name: string) => void

/**
 * The record at `path` whose id is in this record's field `key`.
 *
 * @example
 * class Task {
 *   @IsString() projectId!: string
 *   @BelongsTo('projects', 'projectId', { onDelete: 'cascade' }) project?: Related<Project>
 * }
 */
export function BelongsTo(path: string, key: string, options: BelongsToOptions = {}): RelationDecorator {
  return declaring('parent', path, key, options, ['onDelete', 'expose', 'assign', 'direct'])
}

/**
 * The records at `path` whose field `key` holds this record's id.
 *
 * @example
 * class Task {
 *   @HasMany('comments', 'taskId') comments?: Related<Comment[]>
 * }
 */
export function HasMany(path: string, key: string, options: RelationOptions = {}): RelationDecorator {
  return declaring('children', path, key, options, ['direct'])
}

/**
 * How many records at `path` hold this record's id in their field `key`.
 *
 * @example
 * class Task {
 *   @CountOf('comments', 'taskId') commentCount?: Related<number>
 * }
 */
export function CountOf(path: string, key: string, options: RelationOptions = {}): RelationDecorator {
  return declaring('count', path, key, options, ['direct'])
}

function declaring(
  kind: RelationPlan['kind'],
  path: string,
  key: string,
  options: BelongsToOptions,
  optionNames: string[],
): RelationDecorator {
  return (prototype, name: unknown) => {
    if (typeof name !== 'string' || typeof prototype !== 'object') {
      throw mistakes.badRelation(
        `to '${path}'`,
        'must be on a property of a model, with experimentalDecorators turned on',
      )
    }
    const where = `${prototype.constructor.name}.${name}`
    const { onDelete = 'restrict', expose, assign, direct = false } = options
    checkNames(Object.keys(options), optionNames, `The relation ${where}`)
    if (typeof path !== 'string' || typeof key !== 'string') {
      throw mistakes.badRelation(where, "needs a service's path and a field's name, both as text")
    }
    if (!['restrict', 'cascade', 'clear'].includes(onDelete)) {
      throw mistakes.badRelation(where, "has an onDelete that is not 'restrict', 'cascade' or 'clear'")
    }
    if ((expose !== undefined && !isList(expose)) || (assign !== undefined && typeof assign !== 'function')) {
      throw mistakes.badRelation(where, 'needs a list of fields as expose, and an access rule as assign')
    }
    const relation = { name, kind, path: trimSlashes(path), key, onDelete, expose, assign, direct }
    recordRelation(prototype.constructor as Class, relation)
  }
}

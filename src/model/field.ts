import { isRecord, type Class } from '../values/records'
import { mistakes } from './mistakes'

/** The type of one value. `'day'` and `'decimal'` are text, `Object` is a free-form object, and any other class is a nested model. */
export type ValueType = 'integer' | 'day' | 'decimal' | BigIntConstructor | Class

/** The type of a field: one value, a list such as `[String]`, or a function for a class that is defined later. */
export type FieldType = ValueType | readonly [ValueType | (() => ValueType)] | (() => ValueType | readonly ValueType[])

/** What `@Field` can say of a field. */
export interface FieldOptions {
  /** Needed only where no validator, `@Type`, emitted metadata or default tells the type. */
  type?: FieldType
  /** It never reaches a client, and no client may filter, sort or select by it. */
  hidden?: boolean
  /** A client's value is ignored. */
  readonly?: boolean
  /** No two records have the same value: a store answers 409. */
  unique?: boolean
  /** A database keeps an index on it. */
  index?: boolean
}

const optionNames = ['type', 'hidden', 'readonly', 'unique', 'index']
const recorded = new WeakMap<object, Map<string, FieldOptions>>()
let anyHidden = false

/**
 * Declares a field that has no validator, or adds to one.
 *
 * @example
 * class User {
 *   @IsEmail() @Field({ unique: true }) email!: string
 *   @MinLength(8) @Field({ hidden: true }) password!: Hidden<string>
 * }
 */
export function Field(options: FieldOptions = {}): (prototype: object, name: string) => void {
  return (prototype, name: unknown) => {
    if (isRecord(name)) {
      throw mistakes.standardFieldDecorator(String(name.name))
    }
    const owner = typeof prototype === 'function' ? prototype : prototype.constructor
    const where = typeof name === 'string' ? `${owner.name}.${name}` : owner.name
    if (owner === prototype || typeof name !== 'string') {
      throw mistakes.misplacedField(where)
    }
    const unknown = Object.keys(options).find((option) => !optionNames.includes(option))
    if (unknown !== undefined) {
      throw mistakes.unknownFieldOption(where, unknown, optionNames)
    }
    if ('type' in options && options.type === undefined) {
      throw mistakes.badFieldType(where, 'undefined')
    }
    const fields = recorded.get(owner) ?? new Map<string, FieldOptions>()
    recorded.set(owner, fields.set(name, mergeOptions(fields.get(name), options)))
    anyHidden ||= options.hidden === true
  }
}

/** Later options add to earlier ones, and switch nothing off. */
export function mergeOptions(earlier: FieldOptions | undefined, later: FieldOptions): FieldOptions {
  return { ...earlier, ...Object.fromEntries(Object.entries(later).filter(([, value]) => value)) }
}

/** What `@Field` recorded on a class itself. */
export function ownFieldOptions(type: object): ReadonlyMap<string, FieldOptions> | undefined {
  return recorded.get(type)
}

/** Whether `@Field` has hidden any field in this process. */
export function anyFieldIsHidden(): boolean {
  return anyHidden
}

import 'reflect-metadata'
import { Transform, type TransformFnParams } from 'class-transformer'
import type { Rule } from '../guards/rules'
import { isRecord, kindOf, type Class } from '../values/records'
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
  /** An access rule, judged for each row. A client gets the field only where the rule allows it. */
  read?: Rule
  /** An access rule, judged for each row. A client that changes the field where the rule does not allow it gets a 403. */
  write?: Rule
  /** No two records have the same value: a store answers 409. */
  unique?: boolean
  /** A database keeps an index on it. */
  index?: boolean
  /** A store's `modify` takes `{ $inc: n }` for this number, or `{ $add: items }` or `{ $remove: items }` for this list. */
  atomic?: boolean
  /** A store counts each record's writes here, from 1. A write that sends another value is a 409. */
  version?: boolean
}

/** One use of `@Field`. */
export interface FieldRecord {
  readonly options: FieldOptions
  /** The type that the compiler emitted, if it does. */
  readonly emitted: unknown
  /** Counts up with each use, so a subclass's is higher than its parent's. */
  readonly order: number
}

const optionNames = ['type', 'hidden', 'readonly', 'read', 'write', 'unique', 'index', 'atomic', 'version']
const recorded = new WeakMap<object, FieldRecord>()
let recordCount = 0
let anyHidden = false

/**
 * Declares a field that has no validator, or adds to one.
 *
 * @example
 * class User {
 *   @IsEmail() @Field({ unique: true }) email!: string
 *   @Field({ type: Number, read: owner('id'), write: role('admin') }) credit?: number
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
    for (const option of ['read', 'write'] as const) {
      if (option in options && typeof options[option] !== 'function') {
        throw mistakes.badFieldRule(where, option, kindOf(options[option]))
      }
    }
    // OmitType, PartialType and their like copy only the metadata of class-validator and class-transformer. So the
    // options ride on a transform that changes nothing. A validator would add the field to class-validator's whitelist.
    const carrier = ({ value }: TransformFnParams): unknown => value
    const emitted: unknown = Reflect.getMetadata('design:type', prototype, name)
    recorded.set(carrier, { options, emitted, order: recordCount++ })
    Transform(carrier)(prototype, name)
    anyHidden ||= options.hidden === true || options.read !== undefined
  }
}

/** The options of all uses of `@Field` on one property. Later options add to earlier ones, and switch nothing off. */
export function mergedOptions(records: readonly FieldRecord[]): FieldOptions {
  const entries = records.toSorted((a, b) => a.order - b.order).flatMap(({ options }) => Object.entries(options))
  return Object.fromEntries(entries.filter(([, value]) => value))
}

/** The use of `@Field` that a transform function carries, if it is not a real transform. */
export function fieldRecordOf(transform: object): FieldRecord | undefined {
  return recorded.get(transform)
}

/** Whether `@Field` has hidden any field in this process, from all clients or from some. */
export function anyFieldIsHidden(): boolean {
  return anyHidden
}

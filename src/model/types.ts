import type { QueryField, QuerySchema } from '../query/types'
import type { Awaitable } from '../values/awaitable'
import type { Class, Fields } from '../values/records'
import type { RelationPlan } from './relations'
import type { Report } from './report'
import type { Shape } from './shape'

declare const hidden: unique symbol

/** Marks a hidden field's type, so that the client's result type leaves it out: `password!: Hidden<string>`. */
export type Hidden<Value> = Value & { readonly [hidden]?: true }

/** The keys of a record's `Hidden` fields. */
export type HiddenKeys<Data> = {
  [Key in keyof Data]-?: unknown extends Data[Key]
    ? never
    : typeof hidden extends keyof NonNullable<Data[Key]>
      ? Key
      : never
}[keyof Data]

/** All that is known of one declared field. */
export interface FieldPlan extends QueryField {
  readonly name: string
  readonly readonly: boolean
  readonly unique: boolean
  readonly index: boolean
  /** Whether `modify` takes an operator for it. */
  readonly atomic: boolean
  /** Whether it may be absent or `null`. */
  readonly optional: boolean
  /** Whether a new record must be given a value: not optional, readonly, the id or defaulted. */
  readonly required: boolean
  /** For a list, the kind of its items, where that is declared. */
  readonly list: { readonly kind: QueryField['kind'] | undefined } | undefined
  /** Whether it is a list, and the type of its value or of its items. */
  readonly shape: Shape
}

/** One `@Index` or `@Unique` of a model. */
export interface IndexPlan {
  readonly fields: readonly string[]
  readonly unique: boolean
}

/** The circumstances of one write. */
export interface Write {
  /** `create` and `update` need a whole record; `modify` checks only the keys sent. */
  readonly action: 'create' | 'update' | 'modify'
  /** For a nested record, the action on the record that holds it. It picks the validation group. */
  readonly outerAction?: Write['action']
  /** A client's readonly values are dropped, and on `update` the hidden fields that it leaves out count as present. */
  readonly client: boolean
  /** The data is a form's text, to be converted by each field's type. */
  readonly form: boolean
  /** Whether an atomic field may be given an operator. Only a store's `modify` can carry one out. */
  readonly takesOperators?: boolean
  /** Trusted values for the fields that the data lacks once readonly ones are dropped, such as the owner's id. */
  readonly fill: Fields | undefined
  /** More fields that count as present where an `update` leaves them out. */
  readonly kept?: readonly string[] | undefined
}

/** A model's metadata, read once. */
export interface ModelPlan extends QuerySchema {
  readonly type: Class
  readonly fields: ReadonlyMap<string, FieldPlan>
  readonly indexes: readonly IndexPlan[]
  readonly relations: ReadonlyMap<string, RelationPlan> | undefined
  /** What the author should hear once at start, of this model and the models that it nests. */
  readonly warnings: readonly string[]
  /** The getters that `@Expose()` marks. They are sent in results, and never stored or queried. */
  readonly getters: readonly string[]
  /** The fields that a client's `update` keeps unless it sends them: the readonly and the hidden, declared or not. */
  readonly kept: readonly string[]
  /** The field with `@Field({ version: true })`. */
  readonly versionField: string | undefined
  /** Whether a client's value for a field is ignored, declared or not. */
  isReadonly(name: string): boolean
  /**
   * Gives the data to store as a new object: converted, transformed, with defaults, and with no `undefined` key.
   * Throws one BadRequest that lists every fault. It is a promise only where a validator is async.
   */
  check(data: Fields, write: Write): Awaitable<Fields>
  /** Runs the validators that one field has for a `modify`, on a whole record as it is about to be stored. */
  checkField(name: string, record: Fields, report: Report): void
  /** Whether `checkField` may have to wait for a validator. */
  mayCheckLate(name: string): boolean
  /**
   * Gives a stored record as an instance of the model, nested models and dates included. It adds no default and keeps
   * unknown keys. An instance is given back as it is; anything else is copied, never changed.
   */
  instantiate(record: Fields): Fields
}

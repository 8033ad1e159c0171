import type { RegisteredQuery } from '../values/register'
import type { RelatedSort } from './joins'
import type { IncludeKey, RelatedSortKeys, RelationFilter } from './related-types'

/** The comparisons on one field. */
export interface Operators<Value> {
  /** Equal to one of these. */
  $in?: readonly Value[]
  /** Equal to none of these. */
  $nin?: readonly Value[]
  /** Less than. */
  $lt?: Value
  /** Less than or equal. */
  $lte?: Value
  /** Greater than. */
  $gt?: Value
  /** Greater than or equal. */
  $gte?: Value
  /** Not equal. */
  $ne?: Value
  /** Text that fits a pattern: `%` is any run of characters, `_` any one, and `\` escapes. */
  $like?: string
  /** `$like`, whatever the letter case. */
  $ilike?: string
  /** A list that has this item. */
  $has?: ItemOf<Value>
}

type ItemOf<Value> = unknown extends Value ? unknown : Value extends readonly (infer Item)[] ? Item : never

type Operand<Value> =
  Exclude<Value, undefined> | (undefined extends Value ? null : never) | (Value extends Date ? string : never)

/** Conditions on a record's fields. All of them must hold. */
export type Filter<Data = Record<string, unknown>> = {
  [Key in keyof Data]?: Operand<Data[Key]> | Operators<Operand<Data[Key]>> | RelationFilter<Data[Key]>
} & {
  /** At least one of these holds. */
  $or?: readonly Filter<Data>[]
  /** All of these hold. */
  $and?: readonly Filter<Data>[]
}

/** A filter, with the order, the window and the fields of the answer. */
export type Query<Data = Record<string, unknown>> = Filter<Data> &
  // eslint-disable-next-line @typescript-eslint/no-redundant-type-constituents -- it is unknown until keys are registered
  RegisteredQuery &
  IncludeKey<Data> & {
    /** The fields to sort by, in order: 1 rises and -1 falls. */
    $sort?: { [Key in keyof Data]?: 1 | -1 } | { [Key in keyof Data | RelatedSortKeys<Data>]?: 1 | -1 }
    /** The most rows to give. */
    $limit?: number
    /** How many rows to pass over. */
    $skip?: number
    /** The `next` of the page before, where the service has cursors. */
    $after?: string
    /** The fields to give, beside the id. */
    $select?: readonly (keyof Data & string)[]
  }

/** What a field holds. `json` is a nested model, a list or a free-form object. */
export type FieldKind = 'string' | 'integer' | 'number' | 'bigint' | 'boolean' | 'date' | 'json'

/** What a text field stands for: a day as `YYYY-MM-DD`, or an exact decimal that compares as a number. */
export type FieldFormat = 'day' | 'decimal'

/** What queries need to know of a field. */
export interface QueryField {
  readonly kind: FieldKind
  readonly format?: FieldFormat | undefined
  /** Marks a date field that version 0.1 stored as ISO text, so that a database may still hold it as text. */
  readonly wasText?: boolean
  readonly hidden: boolean
  /** Whether a model nested in it, at any depth, has a hidden field. */
  readonly holdsHidden?: boolean
  /** For a list, the kind of its items, where that is declared. */
  readonly list?: { readonly kind: FieldKind | undefined } | undefined
}

/** What queries need to know of a service's records. */
export interface QuerySchema {
  /** The key. With no declared type, `2` matches `'2'` there. */
  readonly idField: string
  readonly fields: ReadonlyMap<string, QueryField>
  /** Whether records may have fields beyond `fields`, as they do with no model. */
  readonly open: boolean
  /** Whether a name is hidden, even one that `fields` lacks. */
  readonly hides?: (field: string) => boolean
  /** The model's relations by name, where it has any. Only then is `$include` Alula's own key. */
  readonly relations?: ReadonlyMap<string, unknown> | undefined
}

/** A value that a query compares with. */
export type Scalar = string | number | bigint | boolean | Date | null

/** A checked filter, with each value in its field's type. An empty `and` is true, and an empty `or` false. */
export type Condition =
  | { readonly op: 'and' | 'or'; readonly conditions: readonly Condition[] }
  | { readonly op: 'eq' | 'ne' | 'lt' | 'lte' | 'gt' | 'gte'; readonly field: string; readonly value: Scalar }
  | { readonly op: 'in' | 'nin'; readonly field: string; readonly values: readonly Scalar[] }
  | { readonly op: 'like' | 'ilike'; readonly field: string; readonly pattern: string }

/** `$has`: the field is a list, and one of its items equals the value. Only a storage with `supportsHas` gets one. */
export interface HasCondition {
  /** Tells it from each kind of `Condition`. */
  readonly op: 'has'
  /** The list's name. */
  readonly field: string
  /** The item to look for. */
  readonly value: string | number | boolean
}

/** One field of a sort order. */
export interface SortKey {
  /** The field's name. */
  readonly field: string
  /** 1 rises, and -1 falls. */
  readonly direction: 1 | -1
  /** @internal Set where `field` is no stored field, but goes through a relation. */
  readonly related?: RelatedSort
}

/** An `exclusive` lock keeps out other writers and locks. A `shared` one at least keeps the row from being deleted. */
export type RowLock = 'exclusive' | 'shared'

/** A limit and a skip that count for each value of one field. */
export interface KeyWindow {
  readonly field: string
  readonly keys: readonly Scalar[]
  readonly limit: number | undefined
  readonly skip: number
}

/** @internal One key of a sort, with the value that a row has there. */
export interface PositionKey extends SortKey {
  readonly value: Scalar
}

/** @internal The parts of a condition that a cursor added. */
export interface AfterCursor {
  /** The keys of the sort, up to and with the id. */
  readonly position: readonly PositionKey[]
  /** One of the conditions that must all hold. Each of its branches has equalities on the first keys, and then one range. */
  readonly condition: { readonly op: 'or'; readonly conditions: readonly Condition[] }
  /** The range of ids within it. */
  readonly idRange: Condition
}

/** A checked query. */
export interface ParsedQuery {
  readonly where: Condition
  readonly sort: readonly SortKey[]
  readonly limit: number | undefined
  readonly skip: number
  readonly select: readonly string[] | undefined
  /** @internal Only for a storage that has `joins`. */
  readonly perKey?: KeyWindow | undefined
  /** @internal Whether a relation asks for the rows. It changes no result. */
  readonly isForRelation?: boolean
  /** @internal Set only inside a transaction, and only for a storage that has `locksRows`. */
  readonly lock?: RowLock
  /** @internal Says how `where` keeps to the rows after a cursor. A storage needs it only to find them faster. */
  readonly after?: AfterCursor
}

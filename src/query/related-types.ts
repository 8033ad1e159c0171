// What the compiler knows of relations. The marks on a model's fields are all that it has to go by.
import type { Filter, Query } from './types'

declare const related: unique symbol

/** Marks a relation's type, so that `$include` can name it and narrow the result: `project?: Related<Project>`. */
export type Related<Value> = Value & { readonly [related]?: [Value] }

/** The keys of a record's `Related` fields. */
export type RelatedKeys<Data> = {
  [Key in keyof Data]-?: unknown extends Data[Key]
    ? never
    : typeof related extends keyof NonNullable<Data[Key]>
      ? Key
      : never
}[keyof Data]

type ValueOf<Field> = unknown extends Field
  ? never
  : typeof related extends keyof NonNullable<Field>
    ? NonNullable<Field> extends { readonly [related]?: [infer Value] }
      ? Value
      : never
    : never

/** The keys of a record that are stored. */
type StoredKeys<Data> = Exclude<keyof Data, RelatedKeys<Data>>

/** What a filter may ask of a relation. */
export type RelationFilter<Field, Value = ValueOf<Field>> = Value extends readonly (infer Item)[]
  ? { $some?: Filter<Item>; $none?: Filter<Item> }
  : Value extends number
    ? never
    : { $is: Filter<Value> }

/** The counts, and the fields of parents, that a query may sort by. */
export type RelatedSortKeys<Data> = {
  [Key in RelatedKeys<Data> & string]: ValueOf<Data[Key]> extends readonly unknown[]
    ? never
    : ValueOf<Data[Key]> extends number
      ? Key
      : `${Key}.${StoredKeys<ValueOf<Data[Key]>> & string}`
}[RelatedKeys<Data> & string]

type IncludeQuery<Value> = Value extends readonly (infer Item)[]
  ? Query<Item>
  : Value extends number
    ? Filter
    : Pick<Query<Value>, '$select'> & IncludeKey<Value>

/** The relations to add to each record. */
export type Include<Data> = { [Key in RelatedKeys<Data>]?: boolean | IncludeQuery<ValueOf<Data[Key]>> }

/** What a query gains by relations. An interface here would keep a `Query` from fitting `params.query`. */
export type IncludeKey<Data> = {
  /** The relations to add to each record. Where the record has none, this key is the user's own. */
  $include?: [RelatedKeys<Data>] extends [never] ? unknown : Include<Data>
}

type KeysOf<Shape> = Shape extends unknown ? keyof Shape : never
type At<Shape, Key> = Shape extends unknown ? (Key extends keyof Shape ? NonNullable<Shape[Key]> : never) : never

/** Refuses the keys that a shape lacks, at any depth. The compiler does not, where it infers the type of an argument. */
export type Exactly<Given, Shape> = Given extends Date | string | number | bigint | boolean | null | undefined
  ? Given
  : Given extends readonly unknown[]
    ? { [Index in keyof Given]: Exactly<Given[Index], At<Shape, number>> }
    : unknown extends Shape
      ? Given
      : {
          [Key in keyof Given]: Key extends KeysOf<Extract<Shape, object>> ? Exactly<Given[Key], At<Shape, Key>> : never
        }

type Selected<Row, Asked> = Asked extends { $select: readonly (infer Name)[] }
  ? { [Key in keyof Row as Key extends Name | 'id' | RelatedKeys<Row> ? Key : never]: Row[Key] }
  : Row
type Nested<Row, Asked> = WithIncludes<Selected<Row, Asked>, Asked extends { $include: infer Inner } ? Inner : unknown>
type Included<Value, Asked> = Value extends readonly (infer Item)[]
  ? Nested<Item, Asked>[]
  : Value extends number
    ? number
    : Nested<Value, Asked>

/** A list or a count is always there. A parent is absent where the key is empty, or the caller may not see it. */
type SureKeys<Row, Asked> = {
  [Key in RelatedKeys<Row> & keyof Asked]: Asked[Key] extends true | object
    ? ValueOf<Row[Key]> extends readonly unknown[] | number
      ? Key
      : never
    : never
}[RelatedKeys<Row> & keyof Asked]

/** A record with just the relations that were asked for. */
export type WithIncludes<Row, Asked> = [RelatedKeys<Row>] extends [never]
  ? Row
  : Omit<Row, RelatedKeys<Row>> & {
      [Key in SureKeys<Row, Asked> & keyof Row & keyof Asked]: Included<ValueOf<Row[Key]>, Asked[Key]>
    } & {
      [Key in Exclude<RelatedKeys<Row> & keyof Asked, SureKeys<Row, Asked>>]?: Included<ValueOf<Row[Key]>, Asked[Key]>
    }

/** A record, a list or a page, with those relations in each record. */
export type Including<Result, Asked> = Result extends readonly (infer Row)[]
  ? WithIncludes<Row, Asked>[]
  : Result extends { data: (infer Row)[]; limit: number }
    ? Omit<Result, 'data'> & { data: WithIncludes<Row, Asked>[] }
    : WithIncludes<Result, Asked>

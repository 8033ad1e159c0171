// What the compiler can tell of a service from its methods. The hooked service's types and the client's both build on it.
// A test that needs no result matches `=> void`. The compiler then leaves the method's body alone, which may use the registered app.
import type { Fields } from '../values/records'
import type { Page } from './params'
import type { Service } from './service'

export type AnyMethod = (...args: never[]) => unknown
export type FeathersName = 'find' | 'get' | 'patch'

/** A service whose types are not known. */
export type Untyped = Service<Record<string, unknown>, string | number>

export type Member<Inner, Name, Alias = never> = Name extends keyof Inner
  ? Inner[Name]
  : Alias extends keyof Inner
    ? Inner[Alias]
    : never
export type Result<Fn> = Fn extends (...args: never[]) => infer Value ? Awaited<Value> : never
type Row<Value> = Value extends readonly (infer Item)[] ? Item : Value extends Page<infer Item> ? Item : Value
type Known<Data> = [Data] extends [never] ? Fields : unknown extends Data ? Fields : Data
export type First<Fn, Otherwise> = Fn extends (first: infer Value, ...rest: never[]) => void
  ? unknown extends Value
    ? Otherwise
    : Value
  : Otherwise
export type Second<Fn, Otherwise> = Fn extends (first: never, second: infer Value, ...rest: never[]) => void
  ? unknown extends Value
    ? Otherwise
    : Value
  : Otherwise

/** The type of a service's records. */
export type RecordOf<Inner> = Known<
  Inner extends { findOne(): Promise<infer Data> } ? (unknown extends Data ? Inferred<Inner> : Data) : Inferred<Inner>
>
type Given<Value> = unknown extends Value ? never : Exclude<Row<Value>, null | undefined | void>
type Inferred<Inner> =
  | Given<Result<Member<Inner, 'index', 'find'>>>
  | Given<Result<Member<Inner, 'read', 'get'>>>
  | Given<Result<Member<Inner, 'create'>>>
/** A `Service`, with the results of its actions left out. */
interface TakingIds<Id> {
  read(id: Id): void
  modify(id: Id | null, data: never): void
  update(id: Id, data: never): void
  remove(id: Id | null): void
  readMany(ids: readonly Id[]): void
  map(...args: never[]): Service<unknown, Id>
}
export type IdOf<Inner> =
  NonNullable<First<Member<Inner, 'read', 'get'>, string | number>> | (Inner extends TakingIds<infer Id> ? Id : string)
/** One record, where the method's own type also allows for a list or for nothing. */
export type One<Inner, Fn> =
  unknown extends Result<Fn> ? unknown : [Given<Result<Fn>>] extends [never] ? RecordOf<Inner> : Given<Result<Fn>>
export type Rows<Inner, Value = Result<Member<Inner, 'index', 'find'>>> = [
  Extract<Value, unknown[] | Page<unknown>>,
] extends [never]
  ? Value
  : Extract<Value, unknown[] | Page<unknown>>
/** The data of one new record. The compiler sees only a method's last overload, which in a Feathers adapter takes a list. */
export type Input<Inner, Data = First<Member<Inner, 'create'>, Partial<RecordOf<Inner>>>> =
  Exclude<Data, readonly unknown[]> | ([Data] extends [readonly unknown[]] ? Data[number] : never)

export type OwnNames<Inner> = {
  [Name in keyof Inner & string]: Name extends
    keyof Service | FeathersName | 'created' | 'modified' | 'patched' | 'updated' | 'removed' | 'ping'
    ? never
    : Inner[Name] extends AnyMethod
      ? Name
      : never
}[keyof Inner & string]

export type WriteEvent = 'created' | 'modified' | 'patched' | 'updated' | 'removed'
export type CustomEvent<Inner> = Untyped extends Inner
  ? [keyof Inner] extends [keyof Untyped]
    ? string
    : Declared<Inner>
  : Declared<Inner>
type Declared<Inner> = Inner extends { events: readonly (infer Name extends string)[] } ? Name : never

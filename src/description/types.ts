import type { RecordRoute, StreamedBody } from '../call/extension'
import type { FieldFormat, FieldKind } from '../query/types'
import type { StoreOptions } from '../service/options'
import type { Class } from '../values/records'

/** The type of a field's value. For a list, all but `isList` describe its items. */
export interface ValueInfo {
  /** Whether it is a list. */
  readonly isList: boolean
  /** What it holds. `json` is a nested model or a free-form object. Only a list's items can be of no known kind. */
  readonly kind: FieldKind | undefined
  /** Narrows a `string` to a day or a decimal. */
  readonly format: FieldFormat | undefined
  /** Whether it is a date that the model declares as text, with a validator such as `@IsDateString()`. */
  readonly isIsoText: boolean
  /** The model of a nested record. */
  readonly model: ModelInfo | undefined
  /** The subclasses of `model` that the value of one property picks among. */
  readonly variants: { readonly property: string; readonly models: ReadonlyMap<unknown, ModelInfo> } | undefined
}

/** One declared field of a model. */
export interface FieldInfo {
  /** Its name. */
  readonly name: string
  /** The type of its value. */
  readonly value: ValueInfo
  /** Whether it is kept from clients. */
  readonly hidden: boolean
  /** Whether a client's value is ignored. */
  readonly readonly: boolean
  /** The name of the rule that says who may read it, if it has one. A client's record may then lack it. */
  readonly readRule: string | undefined
  /** The name of the rule that says who may change it, if it has one. */
  readonly writeRule: string | undefined
  /** Whether no two records may share a value. */
  readonly unique: boolean
  /** Whether a store's `modify` takes `$inc` for it, or `$add` and `$remove` where it is a list. */
  readonly atomic: boolean
  /** Whether a record may lack it. */
  readonly optional: boolean
  /** Whether a new record must be given a value. */
  readonly required: boolean
  /** Whether `null` may always be written to it. */
  readonly nullable: boolean
  /** The metadata that class-validator has on it. */
  readonly validations: readonly object[]
}

/** One `@BelongsTo`, `@HasMany` or `@CountOf` of a model. */
export interface RelationInfo {
  /** The name of the related field. */
  readonly name: string
  /** What that field holds. */
  readonly kind: 'parent' | 'children' | 'count'
  /** The path of the other service. */
  readonly path: string
  /** The child's field that holds the parent's id. */
  readonly key: string
  /** The parent's fields that are shown, with its id, even to a client that may not read it. */
  readonly expose: readonly string[] | undefined
}

/** A model, as validation and the client's view go by it. */
export interface ModelInfo {
  /** The model's class. */
  readonly type: Class
  /** The name of its records' key. A nested record has none. */
  readonly idField: string | undefined
  /** The declared fields, by name. */
  readonly fields: ReadonlyMap<string, FieldInfo>
  /** The getters that clients are sent, with their types where those are known. */
  readonly getters: ReadonlyMap<string, ValueInfo | undefined>
  /** Its relations, which are not among its fields. */
  readonly relations: readonly RelationInfo[]
  /** Whether records may have other fields too, as they may where only a plugin gave the service a model. */
  readonly isOpen: boolean
  /** Whether a field is kept from clients, declared or not. */
  hides(field: string): boolean
  /** Whether a client's value for a field is ignored, declared or not. */
  isReadonly(field: string): boolean
}

/** A field that a client's query may name. */
export interface QueryFieldInfo {
  /** What it holds. A `json` field can be selected, but not sorted by. */
  readonly kind: FieldKind
  /** Narrows a `string` to a day or a decimal. */
  readonly format: FieldFormat | undefined
  /** For a list that takes `$has`, the kind of its items, where that is declared. */
  readonly itemKind?: FieldKind | undefined
  /** The operators that it takes, such as `$in`, each with whether its operand is a list. */
  readonly operators: ReadonlyMap<string, { readonly takesList: boolean }>
}

/** One action or exposed method. */
export interface MethodInfo {
  /** Its name, such as `modify`. */
  readonly name: string
  /** Whether it is one of the six actions. */
  readonly isAction: boolean
  /** Whether clients are offered it. */
  readonly exposed: boolean
  /** Whether its first argument is an id. */
  readonly takesId: boolean
  /** Whether it takes data. */
  readonly takesData: boolean
  /** The model of an exposed method's data, if it names one. */
  readonly input: ModelInfo | undefined
  /** The model of an exposed method's result, if it names one, and whether the result is a list of such records. */
  readonly output: { readonly model: ModelInfo; readonly isList: boolean } | undefined
  /** Whether it may write many records at once. */
  readonly allowsMany: boolean
  /** Whether `@Transactional()` is on it, or on its class. */
  readonly isTransactional: boolean
  /** Whether it happens once for each idempotency key. Known from the start on. */
  readonly isIdempotent: boolean
  /** The event that it sends. */
  readonly event: string | undefined
  /** Its HTTP verb. */
  readonly verb: string
  /** The names of its access rules, such as `role(admin)`. */
  readonly rules: readonly string[]
  /** Whether a client that has not logged in passes its guards. Known from the start on. */
  readonly strangersMayCall: 'yes' | 'no' | 'maybe'
}

/** One REST route that clients may use. */
export interface RouteInfo {
  /** Its HTTP verb. */
  readonly verb: string
  /** Its whole path, such as `/todos/:id`. */
  readonly url: string
  /** Whether that is the service's own path, with no id or name after it. */
  readonly isServicePath: boolean
  /** What it calls. */
  readonly method: MethodInfo
}

/** A read-only description of a mounted service. What follows from its options is as they are now. */
export interface ServiceInfo {
  /** Where it is mounted, with no outer slashes. */
  readonly path: string
  /** The names of the path's parameters. */
  readonly parameters: readonly string[]
  /** The name of its class. */
  readonly name: string
  /** The service object, inside any wrappers. Two paths may have the same one. */
  readonly instance: object
  /** Whether that is a `Store`. */
  readonly isStore: boolean
  /** Whether `map()` gives clients records of another shape than the model's. */
  readonly isMapped: boolean
  /** Whether its `paginate` option makes `index` give a page. */
  readonly isPaginated: boolean
  /** Whether its pages have a `next`, for `$after`. */
  readonly hasCursors: boolean
  /** The name of its records' key. */
  readonly idField: string
  /** The field in which its store counts each record's writes. Over REST it is the ETag. */
  readonly versionField: string | undefined
  /** The fields in which its store keeps the time of a write. */
  readonly timestampFields: readonly string[]
  /** Its options. */
  readonly options: Readonly<StoreOptions> | undefined
  /** Its `broadcast` mount option. */
  readonly broadcast: boolean | undefined
  /** Its model, with what plugins have added. */
  readonly model: ModelInfo | undefined
  /** Keys with text that a plugin takes out of a write's data before the model sees it. */
  readonly extraInputs: readonly string[]
  /** The fields that a client's query may name. Without a closed model it may name others too. */
  readonly queryFields: ReadonlyMap<string, QueryFieldInfo>
  /** Its actions and exposed methods, by name. */
  readonly methods: ReadonlyMap<string, MethodInfo>
  /** The events that clients can be sent. */
  readonly events: readonly string[]
  /** Its REST routes. */
  readonly routes: readonly RouteInfo[]
  /** The GET routes that plugins have put below its records, each with its whole path. */
  readonly recordRoutes: readonly (Pick<RecordRoute, 'name' | 'operation'> & { readonly url: string })[]
  /** The body that a plugin reads for its `create`. */
  readonly streamedBody: Pick<StreamedBody, 'mediaType' | 'properties'> | undefined
  /** Whether its `transports` option lets a transport carry it. */
  isOn(transport: string): boolean
}

import { mayFilterBy, mayNotFilter } from '../call/field-filters'
import type { Invocation } from '../call/invocation'
import type { Mount } from '../call/mount'
import { rowsWithin } from '../call/row-test'
import { readRowsBefore } from '../call/rows-before'
import { badQuery, readSelect } from '../query/operands'
import { actionNamed, type Signature } from '../service/actions'
import { mapRecords, recordsOf } from '../service/rows'
import { OncePerSharedRows } from '../service/shared-rows'
import { upsertCheck, type UpsertCheck } from '../service/store-call'
import { andThen, type Awaitable } from '../values/awaitable'
import { extended, isList, isRecord, type Fields } from '../values/records'
import { NotedKeys, pinsKey, recordsIn } from './chosen-keys'
import { replaceRelationFilters, resolveFilter } from './filters'
import { mayBeExposed } from './graph'
import { tryIncludes, withIncludes, withoutFields } from './includes'
import { KeyCheck } from './keys'
import { isStoreAction, storeOf, type Relation, type RelationMap } from './relation'
import { resolveSort } from './sorts'
import {
  checkRelatedQuery,
  hasRelationFilter,
  readIncludes,
  relationKeysIn,
  usesRelations,
  type Include,
} from './syntax'
import { isHiddenField, server, Viewer } from './viewer'

/** The steps of one method of a service whose model has relations. */
export class MethodSteps {
  readonly #mount: Mount
  readonly #signature: Signature
  readonly #getRelations: () => RelationMap
  readonly #isAction: boolean
  readonly #isWrite: boolean
  /** An override or a hand-written method may read its query, and would not know what a join is. */
  readonly #mayJoin: boolean
  readonly #trimmedRows = new OncePerSharedRows()

  constructor(mount: Mount, signature: Signature, getRelations: () => RelationMap, skipsHooks: boolean) {
    this.#mount = mount
    this.#signature = signature
    this.#getRelations = getRelations
    this.#isAction = actionNamed(signature.name) !== undefined
    this.#isWrite = signature.event !== null
    this.#mayJoin = skipsHooks || (isStoreAction(mount, signature.name) && isStoreAction(mount, 'index'))
  }

  /** Checks what the call asks of relations, before any hook runs. */
  afterAccess(call: Invocation): Awaitable<void> {
    const { context, scope } = call
    if (this.#isAction && usesRelations(context.params.query, this.#declared)) {
      checkRelatedQuery(context.params.query, this.#getRelations(), this.#mount.host.limits)
      // Set now, for an around hook that answers by itself.
      this.#prepareIncludes(call, readIncludes(context.params.query.$include, this.#getRelations()))
    }
    if (!scope || !hasRelationFilter(scope, this.#declared)) {
      return this.#takeData(call)
    }
    // Until the rows are known, the scope holds for none by a relation.
    return replaceRelationFilters(scope, this.#getRelations(), () => Promise.resolve({ $in: [] })).then((closed) => {
      call.relatedScope = scope
      call.scope = closed
      this.#takeData(call)
    })
  }

  /** Notes which of a client's records come with their keys. */
  beforeModel(call: Invocation): void {
    if (call.client) {
      call.chosenKeys = new NotedKeys(this.#parents, call)
    }
  }

  /** Notes what the model has made of those keys. */
  afterModel(call: Invocation): void {
    call.chosenKeys?.takeValues(call)
  }

  /** Works out the call's relations as the hooks have left them, and then runs the method. */
  aroundMethod(call: Invocation, method: () => Awaitable<void>): Awaitable<void> {
    this.#noteFieldScopes(call)
    const writesKeys = this.#isWrite && this.#signature.data
    const hasRelatedQuery = this.#isAction && usesRelations(call.context.params.query, this.#declared)
    if (!hasRelatedQuery) {
      call.addIncludes = undefined
    }
    if (hasRelatedQuery || call.relatedScope || (writesKeys && call.context.result !== undefined)) {
      return this.#resolveThen(call, method)
    }
    return writesKeys ? this.#writeWithKeys(call, method) : method()
  }

  /** Makes the scope fit for testing a result that a hook gave in the method's place. */
  async beforeConfining(call: Invocation): Promise<void> {
    this.#noteFieldScopes(call)
    if (call.relatedScope && call.context.result !== undefined) {
      const rows = recordsOf(call.context.result).filter(isRecord)
      call.scope = await this.#mount.host.relations.scopeForRows(this.#mount, call.relatedScope, rows)
    }
  }

  get #declared(): ReadonlyMap<string, unknown> {
    return this.#mount.definition.model?.relations ?? new Map()
  }

  get #parents(): Relation[] {
    return [...this.#getRelations().values()].filter(({ kind }) => kind === 'parent')
  }

  /** A field's write rule joins the scope after the access rules, and may bring its first relation filter. */
  #noteFieldScopes(call: Invocation): void {
    if (hasRelationFilter(call.scope, this.#declared)) {
      call.relatedScope ??= call.scope
    }
  }

  /** To filter or sort by a parent tells which parent a row has. */
  async #checkKeysAreReadable({ client, context }: Invocation, query: Fields): Promise<void> {
    for (const { name: path, key, kind } of client ? relationKeysIn(query, this.#getRelations()) : []) {
      if (kind === 'parent' && isHiddenField(this.#mount, key)) {
        throw badQuery(path, 'is not a relation that a client may query')
      }
      if (kind === 'parent' && !(await mayFilterBy(this.#mount, key, context.params))) {
        throw mayNotFilter(path)
      }
    }
  }

  /** Drops related fields, so that a record can be sent back as it came. */
  #takeData(call: Invocation): void {
    const { context } = call
    if (!this.#isWrite || !this.#signature.data) {
      return
    }
    const names = [...this.#declared.keys()]
    const stored = (record: unknown): unknown =>
      isRecord(record) && names.some((name) => name in record) ? withoutFields(record, names) : record
    const data: unknown = context.data
    context.data = (isList(data) ? data.map(stored) : stored(data)) as Fields
  }

  async #resolveThen(call: Invocation, method: () => Awaitable<void>): Promise<void> {
    const { context } = call
    if (this.#isAction && usesRelations(context.params.query, this.#declared)) {
      call.methodQuery = await this.#resolveQuery(call, context.params.query)
    }
    if (context.result !== undefined) {
      await this.beforeConfining(call)
      return method()
    }
    if (call.relatedScope) {
      call.scope = await this.#resolveScope(call, call.relatedScope)
    }
    return this.#isWrite && this.#signature.data ? this.#writeWithKeys(call, method) : method()
  }

  #writeWithKeys(call: Invocation, method: () => Awaitable<void>): Awaitable<void> {
    const storedRows = this.#signature.id ? once(() => this.#rowsInScope(call)) : undefined
    const keys = new KeyCheck(this.#parents, call, { data: call.context.data, storedRows })
    const write = (): Awaitable<void> => (this.#signature.id ? this.#withUpsertCheck(call, method) : method())
    if (!keys.isNeeded) {
      return write()
    }
    const chosen = call.chosenKeys
    return andThen(chosen && keys.checkRights(chosen), () => keys.whileParentsExist(write))
  }

  /** Only the store finds out that a write makes a record, and which keys that gets beside those in the data. */
  async #withUpsertCheck(call: Invocation, method: () => Awaitable<void>): Promise<void> {
    const store = storeOf(this.#mount)
    if (!store) {
      return method()
    }
    const check: UpsertCheck = {
      store,
      around: async (record, createScope, insert) => {
        const keys = new KeyCheck(this.#parents, call, { data: record, storedRows: undefined })
        const chosen = call.chosenKeys
        if (chosen) {
          await keys.checkRights(chosen, (relation) => pinsKey(createScope, relation))
        }
        return keys.whileParentsExist(insert)
      },
    }
    const { context } = call
    const { params } = context
    context.params = extended(params, { [upsertCheck]: check })
    try {
      await method()
    } finally {
      context.params = params
    }
  }

  async #resolveQuery(call: Invocation, query: Fields): Promise<Fields> {
    const { params, result } = call.context
    const relations = this.#getRelations()
    const { $include, ...own } = query
    checkRelatedQuery(query, relations, this.#mount.host.limits)
    await this.#checkKeysAreReadable(call, query)
    const includes = readIncludes($include, relations)
    const neededKeys = this.#prepareIncludes(call, includes)
    if (result !== undefined) {
      return own
    }
    if (this.#isWrite) {
      await tryIncludes(includes, new Viewer(params))
    }
    const viewer = new Viewer(params, this.#isWrite)
    const resolved = hasRelationFilter(own, relations)
      ? await resolveFilter(own, relations, { viewer, mayJoin: this.#mayJoin })
      : own
    if (usesRelations({ $sort: own.$sort }, relations)) {
      if (this.#isWrite) {
        throw badQuery('$sort', 'of a write takes only stored fields')
      }
      resolved.$sort = await resolveSort(own.$sort, relations, viewer)
    }
    if (own.$select !== undefined) {
      resolved.$select = [...readSelect(own.$select), ...neededKeys]
    }
    return resolved
  }

  /** Has the includes added once the caller's result is ready. Gives the keys that they need, whatever `$select` says. */
  #prepareIncludes(call: Invocation, includes: readonly Include[]): string[] {
    const { log } = this.#mount.host
    const { name } = this.#signature
    const { params } = call.context
    const viewer = new Viewer(params)
    const allowed = includes.filter(
      ({ relation }) => !viewer.isClient || call.isAnswered || mayReadKeyUnjudged(relation),
    )
    const keys = allowed.filter(({ relation }) => relation.kind === 'parent').map(({ relation }) => relation.key)
    call.neededFields = keys
    // Named first, or V8 would keep the call alive: see eslint.config.mjs.
    const addIncludes = async (result: unknown): Promise<unknown> => {
      const unasked = keys.filter((key) => call.select?.includes(key) === false)
      const trim = (value: unknown): unknown => mapRecords(value, name, (record) => withoutFields(record, unasked))
      const trimmed = (value: unknown): unknown =>
        unasked.length > 0 ? (this.#trimmedRows.apply(value, trim, JSON.stringify(unasked)) ?? trim(value)) : value
      try {
        return trimmed(await withIncludes(result, name, allowed, viewer))
      } catch (err) {
        if (!this.#isWrite) {
          throw err
        }
        // The write has happened, and an error would have the caller repeat it.
        log.warn({ err, path: this.#mount.path }, "A write's answer goes without its $include")
        return trimmed(result)
      }
    }
    call.addIncludes = addIncludes
    return keys
  }

  /** A read's scope may stay a join. A write's becomes plain, for its rows both before and after, since the store tests those. */
  #resolveScope(call: Invocation, scope: Fields): Promise<Fields> {
    const { id, data } = call.context
    const { idField } = this.#mount.definition.schema
    const relations = this.#getRelations()
    if (!this.#isAction || this.#signature.name === 'index') {
      return resolveFilter(scope, relations, { viewer: server, mayJoin: this.#mayJoin })
    }
    const rows = once(async () => {
      const stored = this.#signature.id ? await this.#rowsReached(call, scope) : []
      return [...stored, ...recordsIn(data), { [idField]: id }]
    })
    const areNew = this.#signature.name === 'create'
    return resolveFilter(scope, relations, { viewer: server, mayJoin: this.#mayJoin && !this.#isWrite, rows, areNew })
  }

  async #rowsReached(call: Invocation, scope: Fields): Promise<Fields[]> {
    if (call.context.id !== null) {
      return this.#readRows(call, undefined)
    }
    return this.#readRows(
      call,
      await resolveFilter(scope, this.#getRelations(), { viewer: server, mayJoin: this.#mayJoin }),
    )
  }

  async #rowsInScope(call: Invocation): Promise<Fields[]> {
    return rowsWithin(this.#mount, call.scope, await this.#readRows(call, call.scope))
  }

  async #readRows({ context, methodQuery }: Invocation, scope: Fields | undefined): Promise<Fields[]> {
    const { id, params } = context
    const rows = await readRowsBefore(this.#mount.definition, id, {
      ...params,
      query: methodQuery ?? params.query,
      scope,
    })
    return [...rows.values()]
  }
}

/** A result that goes to server code still has the keys which its client may not read. */
function mayReadKeyUnjudged({ source, kind, key }: Relation): boolean {
  return kind !== 'parent' || mayBeExposed(source, key)
}

function once<Value>(make: () => Promise<Value>): () => Promise<Value> {
  let made: Promise<Value> | undefined
  return () => {
    made ??= make()
    return made
  }
}

import { isDeepStrictEqual } from 'node:util'
import { statusOf } from '../errors/expose'
import { Forbidden } from '../errors/http'
import { bothOf } from '../guards/access'
import type { RuleOutcome } from '../guards/rules'
import type { Step } from '../hooks/chain'
import type { ModelPlan } from '../model/types'
import type { Signature } from '../service/actions'
import { noRecord } from '../service/ids'
import { recordsOf } from '../service/rows'
import { toJson } from '../values/json'
import { isRecord, listOf, type Fields } from '../values/records'
import { testFor, type JudgedRow } from './field-reads'
import { FieldAccess } from './field-rules'
import type { Invocation } from './invocation'
import type { Mount } from './mount'
import { rowsWithin, rowTestFor } from './row-test'
import { newRecordFill } from './scoping'

/** Wraps the step that checks a write's data, so that a client changes only the fields that it may. */
export function withFieldWriteRules(mount: Mount, { name }: Signature, checkData: Step<Invocation>): Step<Invocation> {
  const { fieldRules, model } = mount.definition
  if (!fieldRules || !model) {
    return checkData
  }
  const ruled = [...new Set([...fieldRules.write.keys(), ...fieldRules.read.keys()])].filter(
    (field) => model.fields.has(field) && !model.isReadonly(field),
  )
  return (call) => {
    const sent = call.client ? listOf<unknown>(call.context.data).filter(isRecord) : []
    const needsRule = (field: string, value: unknown): boolean =>
      name === 'update' || isOperation(value) || (value !== undefined && fieldRules.write.has(field))
    const fields = ruled.filter((field) => sent.some((record) => needsRule(field, record[field])))
    if (fields.length === 0) {
      return checkData(call)
    }
    const write = new RuledWrite(mount, model, call, fields, checkData)
    if (name === 'create') {
      return write.create(sent)
    }
    return call.context.id === null ? write.changeMany() : write.changeOne()
  }
}

/**
 * One client's write to ruled fields. It is refused before any hook sees it. A rule's scope then joins the call's, so
 * that the store holds the row to it before and after, in the same step as the write.
 */
class RuledWrite {
  readonly #mount: Mount
  readonly #model: ModelPlan
  readonly #call: Invocation
  readonly #fields: readonly string[]
  readonly #checkData: Step<Invocation>
  readonly #access: FieldAccess
  /** The call's scope before any field rule joined it. */
  readonly #scope: Fields | undefined

  constructor(mount: Mount, model: ModelPlan, call: Invocation, fields: string[], checkData: Step<Invocation>) {
    this.#mount = mount
    this.#model = model
    this.#call = call
    this.#fields = fields
    this.#checkData = checkData
    this.#access = new FieldAccess(mount, call.context.params)
    this.#scope = bothOf(call.scope, call.routeScope)
  }

  async create(sent: Fields[]): Promise<void> {
    await this.#checkData(this.#call)
    const records = listOf<unknown>(this.#call.context.data).filter(isRecord)
    const unsent = this.#valuesIfUnsent()
    for (const field of this.#fields) {
      const changed = records.filter(
        (record, at) => sent[at]?.[field] !== undefined && !isSameValue(record[field], unsent[field]),
      )
      const outcome = changed.length === 0 || (await this.#access.toWrite(field, 'create'))
      if (outcome !== false && changed.length === records.length) {
        this.#confineTo(outcome)
      } else if (!(await this.#holdsForAll(outcome, changed))) {
        throw mayNotWrite(field)
      }
    }
  }

  async changeMany(): Promise<void> {
    await this.#checkData(this.#call)
    let rows: Fields[] | undefined
    for (const field of this.#fields) {
      const outcome = await this.#toChange(field)
      if (outcome === true) {
        continue
      }
      rows ??= outcome === false ? undefined : await this.#rowsOfBulkWrite()
      if (outcome === false || !rows || !(await this.#holdsForAll(outcome, rows))) {
        throw mayNotWrite(field)
      }
      this.#confineTo(outcome)
    }
  }

  async changeOne(): Promise<void> {
    const { context } = this.#call
    const open = await Promise.all(this.#fields.map((field) => this.#isOpenInEveryRow(field)))
    const fields = this.#fields.filter((_field, at) => !open[at])
    const stored = fields.length > 0 ? await this.#storedRow() : undefined
    const kept: string[] = []
    for (const field of fields.filter((name) => context.data?.[name] === undefined)) {
      if (!(await this.#mayRead(field, stored)) || !(await this.#holds(await this.#toChange(field), stored))) {
        kept.push(field)
      }
    }
    this.#call.keptFields = kept
    await this.#checkData(this.#call)
    for (const field of fields.filter((name) => !kept.includes(name))) {
      const outcome = await this.#toChange(field)
      if (outcome === true) {
        continue
      }
      if (await this.#isUnchanged(field, stored)) {
        // Left out of the write, so that it cannot undo someone else's change.
        delete context.data?.[field]
        kept.push(field)
      } else if (await this.#isRefused(outcome, stored)) {
        throw await this.#refusalOf(field)
      } else {
        this.#confineTo(outcome)
      }
    }
  }

  /** The rows in which the caller may do what it asks to a field. An operator such as `$inc` builds on the old value. */
  async #toChange(field: string): Promise<RuleOutcome> {
    const { action, data } = this.#call.context
    const toWrite = await this.#access.toWrite(field, action)
    const toRead = !isOperation(data?.[field]) || (await this.#access.toRead(field))
    if (toWrite === true || toRead === true) {
      return toWrite === true ? toRead : toWrite
    }
    return toWrite && toRead && { $and: [toWrite, toRead] }
  }

  async #isOpenInEveryRow(field: string): Promise<boolean> {
    const isSent = this.#call.context.data?.[field] !== undefined
    return (await this.#toChange(field)) === true && (isSent || (await this.#access.toRead(field)) === true)
  }

  async #mayRead(field: string, stored: JudgedRow | undefined): Promise<boolean> {
    return !this.#model.fields.get(field)?.hidden && this.#holds(await this.#access.toRead(field), stored)
  }

  async #isUnchanged(field: string, stored: JudgedRow | undefined): Promise<boolean> {
    const value = this.#call.context.data?.[field]
    if (!stored) {
      // A store may go on to create the record.
      return this.#mount.definition.declaration.isStore && isSameValue(value, this.#valuesIfUnsent()[field])
    }
    // To compare a value that the caller may not read would tell it whether its guess was right.
    const mayCompare = !this.#model.fields.get(field)?.holdsHidden && (await this.#mayRead(field, stored))
    return mayCompare && isSameValue(value, stored.row[field])
  }

  /** Where the row was not found, the method decides: it gives a 404, or creates a record inside the scope. */
  async #isRefused(outcome: RuleOutcome, stored: JudgedRow | undefined): Promise<boolean> {
    if (stored) {
      return !(await this.#holds(outcome, stored))
    }
    return outcome === false && !this.#mount.definition.declaration.methods.has('read')
  }

  /** Hooks may keep the row from the caller, who must then not learn from a 403 that it exists. */
  async #refusalOf(field: string): Promise<Error> {
    const { id, params } = this.#call.context
    const isHidden = await this.#mount.calls.call('read', id, undefined, { ...params, query: {} }).then(
      () => false,
      (error) => statusOf(error) === 404,
    )
    return isHidden ? noRecord(id) : mayNotWrite(field)
  }

  async #storedRow(): Promise<JudgedRow | undefined> {
    const { id, params } = this.#call.context
    const read = this.#mount.definition.declaration.methods.get('read')
    let found: unknown
    const { scope, relatedScope, routeScope } = this.#call
    try {
      found = await read?.call(id, { ...params, query: {}, scope: relatedScope ? routeScope : this.#scope })
    } catch (error) {
      if (statusOf(error) !== 404) {
        throw error
      }
    }
    if (!isRecord(found)) {
      return undefined
    }
    const stored = { row: this.#model.instantiate(found), isWhole: read?.capturesChanges === true }
    const wasApplied = read?.appliesScope && !relatedScope
    return !scope || wasApplied || (await this.#holdsForAll(relatedScope ?? scope, [stored.row])) ? stored : undefined
  }

  /** Read through the hooks, which may hide rows or know keys of the query. It is `undefined` where they refuse. */
  async #rowsOfBulkWrite(): Promise<Fields[] | undefined> {
    const params = { ...this.#call.context.params, paginate: false as const }
    try {
      const rows = recordsOf(await this.#mount.calls.call('index', undefined, undefined, params)).filter(isRecord)
      const { relatedScope, routeScope } = this.#call
      return await rowsWithin(this.#mount, relatedScope ? bothOf(relatedScope, routeScope) : this.#scope, rows)
    } catch (error) {
      if ([401, 403, 405].includes(statusOf(error))) {
        return undefined
      }
      throw error
    }
  }

  async #holds(outcome: RuleOutcome, stored: JudgedRow | undefined): Promise<boolean> {
    return stored ? (await testFor(this.#mount, outcome, [stored]))(stored) : outcome === true
  }

  async #holdsForAll(outcome: RuleOutcome, rows: Fields[]): Promise<boolean> {
    return typeof outcome === 'boolean' ? outcome : rows.every(await rowTestFor(this.#mount, outcome, rows))
  }

  /** What a new record has in the fields that the client leaves out. */
  #valuesIfUnsent(): Fields {
    const fill = newRecordFill(this.#call, this.#scope, this.#mount.definition.schema)
    return { ...(new this.#model.type() as Fields), ...fill }
  }

  #confineTo(outcome: RuleOutcome): void {
    if (outcome !== true) {
      // Under `$or`, a scope's equalities fill no field of a new record.
      const confinement = { $or: outcome ? [outcome] : [] }
      this.#call.scope = bothOf(this.#call.scope, confinement)
      this.#call.relatedScope &&= bothOf(this.#call.relatedScope, confinement)
    }
  }
}

/** The refusal for a field that a client may not change. */
export function mayNotWrite(path: string): Forbidden {
  const message = `You may not change '${path}'`
  return new Forbidden(message, { errors: [{ path, message }] })
}

function isOperation(value: unknown): boolean {
  return isRecord(value) && ('$inc' in value || '$add' in value || '$remove' in value)
}

/** Whether a client would see two values as the same. */
function isSameValue(first: unknown, second: unknown): boolean {
  return isDeepStrictEqual(JSON.parse(toJson(first ?? null)), JSON.parse(toJson(second ?? null)))
}

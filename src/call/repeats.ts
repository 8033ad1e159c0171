import { BadRequest, Forbidden, Gone, NotFound } from '../errors/http'
import { judge } from '../guards/access'
import type { HookContext } from '../hooks/types'
import { parseSelect } from '../query/select'
import { actionNamed } from '../service/actions'
import { idKey } from '../service/ids'
import type { Awaitable } from '../values/awaitable'
import { discardStream, isBinary } from '../values/binary'
import { toJson } from '../values/json'
import { isRecord, listOf, type Fields } from '../values/records'
import { hasLeft, type Origin } from './client-params'
import { testFor, type JudgedRow } from './field-reads'
import type { Invocation } from './invocation'
import type { IdempotencyKey } from './keyed-call'
import type { Mount } from './mount'
import { boundRulesFor } from './mounted-rules'
import type { Plan } from './plan'
import { readRowsBefore } from './rows-before'

/** A call's answer as it is kept for its repeats. This is a stored format. */
interface KeptAnswer {
  readonly status: number
  /** What the client was shown, with no includes. */
  readonly body?: unknown
  /** Whether the body is a record of the service, or a list of them. */
  readonly holdsRecords: boolean
  /** The digest of the scope that the access rules gave. */
  readonly scope: string
}

/** A call with an idempotency key. It runs unless an earlier one with the key has, whose answer it then gets. */
export class RepeatableCall<Answer extends { readonly status: number; readonly body: unknown }> {
  readonly #key: IdempotencyKey
  readonly #mount: Mount
  readonly #plan: Plan
  readonly #call: Invocation
  readonly #view: () => Awaitable<Answer>

  /** `view` gives what the client may see of the result in the call's context. */
  constructor(key: IdempotencyKey, mount: Mount, plan: Plan, call: Invocation, view: () => Awaitable<Answer>) {
    this.#key = key
    this.#mount = mount
    this.#plan = plan
    this.#call = call
    this.#view = view
  }

  async answer(origin: Origin): Promise<Answer> {
    let first: Answer | undefined
    let kept: string | undefined
    try {
      kept = await this.#key.runOnce(this.#key.callFor(this.#call.context.params), async () => {
        // A repeat may have overtaken this call and been refused. The client would then believe that nothing happened.
        if (hasLeft(origin)) {
          throw new BadRequest('The connection closed before the call began')
        }
        await this.#plan.run(this.#call, () => {})
        first = await this.#view()
        return isBinary(first.body) ? undefined : toJson(this.#toKeep(first))
      })
    } catch (error) {
      discardStream(first?.body)
      throw error
    }
    return first ?? this.#repeat(kept)
  }

  #toKeep({ status, body }: Answer): KeptAnswer {
    const { declaration, model } = this.#mount.definition
    const { context, ruleScope } = this.#call
    const isOwnRecord = (record: unknown): boolean => model !== undefined && record instanceof model.type
    const givesRecords = actionNamed(context.action) !== undefined || listOf(context.result).every(isOwnRecord)
    const holdsRecords = givesRecords && declaration.mappings.length === 0
    return { status, body, holdsRecords, scope: this.#key.digestOf(ruleScope) }
  }

  /** Leaves the first answer in the context, if today's rules allow it. No hook runs, and no event is sent. */
  async #repeat(text: string | undefined): Promise<Answer> {
    const mount = this.#mount
    const call = this.#call
    const { context } = call
    const { signature } = this.#plan
    const scope = await judge(
      boundRulesFor(mount, signature.name),
      context.params,
      mount.definition.placeOf(signature.name),
    )
    if (text === undefined) {
      throw new Gone('This call was carried out, but its answer was not kept', { data: { carriedOut: true } })
    }
    const kept = JSON.parse(text) as KeptAnswer
    call.scope = scope
    await mount.host.relations.stepsFor(mount, signature, true).afterAccess?.(call)

    const rows = await this.#rowsIn(kept)
    if (scope) {
      await this.#checkScope(scope, kept, rows)
    }
    if (actionNamed(signature.name)) {
      call.select = parseSelect(context.params.query?.$select, mount.definition.schema)
    }
    // Field rules judge the answer by these.
    call.stored = rows.filter(({ isStored }) => isStored).map(({ row }) => row)
    call.isStoredWhole = this.#readsWholeRows
    context.result = kept.body as HookContext['result']
    context.statusCode = kept.status
    return this.#view()
  }

  /** Each record of a kept answer: as it is stored today, or else as the answer has it. */
  async #rowsIn({ body, holdsRecords }: KeptAnswer): Promise<(JudgedRow & { readonly isStored: boolean })[]> {
    const { definition } = this.#mount
    const { idField } = definition.schema
    const { params } = this.#call.context
    const records = holdsRecords ? listOf(body).filter(isRecord) : []
    const ids = records.flatMap((record) => record[idField] ?? [])
    const isJudged = this.#call.scope !== undefined || definition.fieldRules?.hasReadRules === true
    const query = { [idField]: { $in: ids } }
    const stored = isJudged && ids.length > 0 ? await readRowsBefore(definition, null, { ...params, query }) : undefined
    return records.map((record) => {
      const row = stored?.get(idKey(record[idField]))
      return row
        ? { row, isWhole: this.#readsWholeRows, isStored: true }
        : { row: definition.model?.instantiate(record) ?? record, isWhole: false, isStored: false }
    })
  }

  async #checkScope(scope: Fields, kept: KeptAnswer, rows: (JudgedRow & { isStored: boolean })[]): Promise<void> {
    const isSameScope = this.#key.digestOf(scope) === kept.scope
    if (!kept.holdsRecords && !isSameScope) {
      throw new Forbidden('What you may do has changed since this call was carried out')
    }
    // A row that is gone was inside the first scope. A kept record may lack the fields that would show that again.
    const stillHolds = isSameScope && this.#call.relatedScope === undefined
    const doubtful = rows.filter(({ isStored }) => isStored || !stillHolds)
    if (doubtful.length > 0 && !doubtful.every(await testFor(this.#mount, scope, doubtful))) {
      throw new NotFound('There is no such record')
    }
  }

  get #readsWholeRows(): boolean {
    return this.#mount.definition.declaration.methods.get('index')?.capturesChanges === true
  }
}

import type { Implementation } from '../decorators/scanner'
import type { Rule, RuleOutcome } from '../guards/rules'
import type { Step } from '../hooks/chain'
import type { HookContext } from '../hooks/types'
import { secrecyOf, secrecyOfRecord } from '../model/secrecy'
import type { Grants } from '../model/view'
import { parseSelect, selectFields } from '../query/select'
import { actionNamed } from '../service/actions'
import { idKey } from '../service/ids'
import { mapRecords } from '../service/rows'
import { allOf, andThen, attempt, type Awaitable } from '../values/awaitable'
import { copyOf } from '../values/copy'
import { isList, isRecord, type Fields } from '../values/records'
import type { ServiceDefinition } from './definition'
import type { FieldAccess } from './field-rules'
import type { Invocation } from './invocation'
import type { Mount } from './mount'
import { rowTestFor } from './row-test'
import { scopeForPartialRows } from './scoping'

/** A row as a rule judges it. */
export interface JudgedRow {
  readonly row: Fields
  /** Whether it came straight from a store, so that a field which it lacks is known to be empty. */
  readonly isWhole: boolean
}

/** A record on its way to a client, with the row that decides which of its fields go along. */
export interface JudgedRecord extends JudgedRow {
  readonly record: Fields
}

/** Wraps a method's step so that the call keeps its rows as they were before `$select` and the hooks. */
export function keepingStoredRows(
  { fieldRules, schema }: ServiceDefinition,
  { signature, capturesChanges }: Implementation,
  hooksFollow: boolean,
  methodStep: Step<Invocation>,
): Step<Invocation> {
  if (!fieldRules?.hasReadRules || !actionNamed(signature.name)) {
    return methodStep
  }
  return (call) => {
    if (!call.isAnswered && !signature.event) {
      return methodStep(call)
    }
    const { context } = call
    const { $select, ...withoutSelect } = context.params.query ?? {}
    const runsMethod = context.result === undefined
    const select = runsMethod ? parseSelect($select, schema) : undefined
    if (select) {
      context.params.query = withoutSelect
    }
    call.stored = undefined
    return andThen(methodStep(call), () => {
      call.stored ??= hooksFollow ? copyOf(context.result) : context.result
      call.isStoredWhole = runsMethod && capturesChanges === true && !call.substitute
      if (select) {
        const narrow = (record: Fields): Fields =>
          selectFields(record, [...select, ...(call.neededFields ?? [])], schema.idField)
        context.params.query = { ...withoutSelect, $select }
        context.result = mapRecords(context.result, signature.name, narrow) as HookContext['result']
      }
    })
  }
}

/** The places in a result where a mount's model applies: the record, a list's items, or the rows under `data`. */
function recordsIn({ model }: ServiceDefinition, value: unknown): Fields[] {
  if (!isRecord(value)) {
    return isList(value) ? value.filter(isRecord) : []
  }
  const holdsRows = model && !(value instanceof model.type)
  return holdsRows && isList(value.data) ? [value, ...value.data.filter(isRecord)] : [value]
}

/** Pairs each record of a value with the stored row of the same id. One that has no such row is judged by itself. */
export function judgedRecordsOf(
  definition: ServiceDefinition,
  value: unknown,
  stored: unknown,
  isWhole: boolean,
): JudgedRecord[] {
  const { idField } = definition.schema
  const rows = recordsIn(definition, stored).filter((row) => row[idField] !== undefined)
  const byId = new Map(rows.map((row) => [idKey(row[idField]), row]))
  return recordsIn(definition, value).map((record) => {
    const row = record[idField] === undefined ? undefined : byId.get(idKey(record[idField]))
    return row ? { record, row, isWhole } : { record, row: record, isWhole: false }
  })
}

/** Whether a record's class has read rules that are not this mount's to judge. */
export function isOfAnotherModel({ model }: ServiceDefinition, record: Fields): boolean {
  const own = secrecyOfRecord(record)?.readRules
  if (!model || !own?.size || record instanceof model.type) {
    return false
  }
  return own !== secrecyOf(model.type).readRules
}

/** Tests some rows against what a rule said. */
export function testFor(
  mount: Mount,
  outcome: RuleOutcome,
  judged: readonly JudgedRow[],
): Awaitable<(judged: JudgedRow) => boolean> {
  if (typeof outcome === 'boolean') {
    return () => outcome
  }
  const tests = [true, false].map((isWhole) => {
    const rows = judged.filter((one) => one.isWhole === isWhole).map(({ row }) => row)
    if (rows.length === 0) {
      return undefined
    }
    return rowTestFor(mount, isWhole ? outcome : scopeForPartialRows(outcome, mount.definition.schema), rows)
  })
  return andThen(
    allOf(tests),
    ([whole, partial]) =>
      ({ row, isWhole }) =>
        (isWhole ? whole : partial)?.(row) === true,
  )
}

/** The read rules that each record of a call's result passes. `selected` is that result after `$select`. */
export function grantsFor(
  mount: Mount,
  access: FieldAccess,
  call: Invocation,
  result: unknown,
  selected: unknown,
): Awaitable<Grants | undefined> {
  const { definition, host, path } = mount
  const judged = judgedRecordsOf(definition, result, call.stored, call.isStoredWhole)
  if (judged.length === 0) {
    return undefined
  }
  const grant = (): Awaitable<Grants> => {
    const tests = access.mapReadRules((rule, outcome) =>
      andThen(testFor(mount, outcome, judged), (allows) => ({ rule, allows })),
    )
    return andThen(tests, (ready) => {
      const grants = new Map<object, Set<Rule>>()
      // `$select` copies the records, and keeps their order.
      for (const [at, record] of recordsIn(definition, selected).entries()) {
        const row = judged[at]
        if (row && !isOfAnotherModel(definition, record)) {
          grants.set(record, new Set(ready.filter(({ allows }) => allows(row)).map(({ rule }) => rule)))
        }
      }
      return grants
    })
  }
  return attempt<Grants | undefined>(grant, (err) => {
    const { name } = call.subject.signature
    if (name === 'index' || name === 'read') {
      throw err
    }
    // The write has happened, so its caller must not be told that it failed.
    host.log.error({ err, path }, 'A field rule failed, so the answer has none of the ruled fields')
    return undefined
  })
}

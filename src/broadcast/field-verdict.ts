import type { ServiceDefinition } from '../call/definition'
import { isOfAnotherModel, judgedRecordsOf, type JudgedRecord } from '../call/field-reads'
import { FieldAccess } from '../call/field-rules'
import type { Mount } from '../call/mount'
import { rowFilterFor } from '../call/row-test'
import { scopeForPartialRows } from '../call/scoping'
import { everyRow, type RowFilter } from '../changes/row-filter'
import type { Rule, RuleOutcome } from '../guards/rules'
import type { Grants } from '../model/view'
import type { Params } from '../service/params'
import { andThen, type Awaitable } from '../values/awaitable'

/** The rows in which one read rule shows a client its fields. */
interface RuleFilter {
  readonly rule: Rule
  /** For a row that came straight from a store. */
  readonly whole: RowFilter
  /** For any other row, which may lack fields. */
  readonly partial: RowFilter
}

/** One entry for each read rule of a model, in one order for all clients. It is `undefined` where the rule refuses. */
export type FieldVerdict = readonly (RuleFilter | undefined)[]

/** Runs a mount's read rules for one client. */
export function fieldVerdictOf(mount: Mount, params: Params): Awaitable<FieldVerdict> {
  return new FieldAccess(mount, params).mapReadRules((rule, outcome) => filterOf(mount, rule, outcome))
}

function filterOf(mount: Mount, rule: Rule, outcome: RuleOutcome): Awaitable<RuleFilter | undefined> {
  if (typeof outcome === 'boolean') {
    return outcome ? { rule, whole: everyRow, partial: everyRow } : undefined
  }
  const strict = scopeForPartialRows(outcome, mount.definition.schema)
  return andThen(rowFilterFor(mount, outcome), (whole) =>
    andThen(strict === outcome ? whole : rowFilterFor(mount, strict), (partial) => ({ rule, whole, partial })),
  )
}

/** An event's data, whose ruled fields each client sees by its own verdict. */
export class RuledData {
  readonly #records: readonly JudgedRecord[]

  constructor(definition: ServiceDefinition, data: unknown, stored: unknown, isWhole: boolean) {
    const records = judgedRecordsOf(definition, data, stored, isWhole)
    this.#records = records.filter(({ record }) => !isOfAnotherModel(definition, record))
  }

  /** Text that is the same for the clients who see the same fields. */
  keyFor(verdict: FieldVerdict): string {
    let key = ''
    for (const record of this.#records) {
      for (const filter of verdict) {
        key += allows(filter, record) ? '1' : '0'
      }
    }
    return key
  }

  grantsFor(verdict: FieldVerdict): Grants {
    const passedBy = (record: JudgedRecord): Rule[] =>
      verdict.flatMap((filter) => (filter && allows(filter, record) ? filter.rule : []))
    return new Map(this.#records.map((judged) => [judged.record, new Set(passedBy(judged))]))
  }
}

function allows(filter: RuleFilter | undefined, { row, isWhole }: JudgedRecord): boolean {
  return (isWhole ? filter?.whole : filter?.partial)?.matches(row) === true
}

import { currentLockHolder } from '../changes/commit'
import { Conflict } from '../errors/http'
import { applyOperator, isOperator, parseOperator, type Operator } from '../model/operators'
import { invalidData, Report } from '../model/report'
import type { FieldPlan, ModelPlan } from '../model/types'
import { InvalidValue } from '../query/kinds'
import type { Condition } from '../query/types'
import { idKey } from '../service/ids'
import { isPromise, type Awaitable } from '../values/awaitable'
import { canonicalJson } from '../values/canonical-json'
import { sleep } from '../values/real-timers'
import type { Fields } from '../values/records'
import type { OpenedStore } from './opened-store'
import { soughtId } from './storage'

/** An operator, with its field and the model whose validators judge the outcome. */
interface FieldOperator {
  readonly model: ModelPlan
  readonly field: FieldPlan
  readonly operator: Operator
}

type RowChange = (stored: Fields) => Fields

const maxTries = 100
const longestPauseMs = 20

/** Stops a write whose row has changed since its outcome was validated. */
class StaleOutcome extends Conflict {
  constructor() {
    super('The record kept changing during the write. Try again')
  }
}

/** The operators of one `modify`. It applies them to each row as stored, and has the outcome validated. */
export class OperatorWrite {
  readonly #store: OpenedStore
  readonly #operators: readonly FieldOperator[]

  private constructor(store: OpenedStore, operators: readonly FieldOperator[]) {
    this.#store = store
    this.#operators = operators
  }

  /** Gives nothing where the data has no operator. `clientModel` is that of the path which a client called. */
  static of(store: OpenedStore, data: Fields, clientModel: ModelPlan | undefined): OperatorWrite | undefined {
    const operators: FieldOperator[] = []
    for (const [name, storeModel] of store.atomicFields) {
      const sent = data[name]
      const model = clientModel?.fields.get(name)?.atomic ? clientModel : storeModel
      const field = model.fields.get(name)
      if (field && isOperator(sent)) {
        operators.push({ model, field, operator: valid(name, parseOperator(sent, field)) })
      }
    }
    return operators.length > 0 ? new OperatorWrite(store, operators) : undefined
  }

  /** The operators' fields as they are to be. */
  valuesAfter(stored: Fields): Fields {
    const values: Fields = {}
    for (const { field, operator } of this.#operators) {
      values[field.name] = valid(field.name, applyOperator(operator, field, stored[field.name]))
    }
    return values
  }

  /** Does what `Storage.replace` does, and stores only outcomes that pass their validators. */
  replace(where: Condition, change: RowChange): Awaitable<Fields[]> {
    const { storage, layout } = this.#store
    const mayWait = this.#operators.some(({ model, field }) => model.mayCheckLate(field.name))
    const write = (): Awaitable<Fields[]> =>
      mayWait ? this.#validateThenReplace(where, change) : this.#replaceAndValidate(where, change)
    // Writes that retry would mostly undo each other's work. A transaction cannot queue, since it may hold the row.
    const retries = mayWait || !storage.locksRows
    return retries && !currentLockHolder()
      ? this.#store.turns.take(idKey(soughtId(where, layout.idField)), write)
      : write()
  }

  #replaceAndValidate(where: Condition, change: RowChange): Awaitable<Fields[]> {
    return this.#store.storage.replace(where, (stored) => {
      const row = change(stored)
      const verdict = this.#validate(row)
      if (isPromise(verdict)) {
        verdict.catch(() => {})
        throw new Error("An async validator of an atomic field has the name of one of class-validator's own. Rename it")
      }
      return row
    })
  }

  /** A storage cannot wait for a validator. So the outcomes are validated first, and stored only if they are the same then. */
  async #validateThenReplace(where: Condition, change: RowChange): Promise<Fields[]> {
    const { storage, layout } = this.#store
    for (let tries = 1; ; tries++) {
      const validated = await this.#validatedOutcomes(where, change)
      const accepted = new Set<string>()
      try {
        return await storage.replace(where, (stored) => {
          const row = change(stored)
          if (!validated.has(canonicalJson(row))) {
            throw new StaleOutcome()
          }
          accepted.add(idKey(row[layout.idField]))
          return row
        })
      } catch (error) {
        // Not every database can undo the first rows of a bulk write, and those must not be changed twice.
        const mayBePartial = validated.size > 1 && accepted.size > 0 && !storage.locksRows
        if (!(error instanceof StaleOutcome) || mayBePartial || tries === maxTries) {
          throw error
        }
      }
      await sleep(Math.random() * Math.min(tries, longestPauseMs))
    }
  }

  async #validatedOutcomes(where: Condition, change: RowChange): Promise<Set<string>> {
    // A transaction's plain read may show an old snapshot, however often it is repeated.
    const rows = await this.#store.selectLocked(where, 'exclusive')
    const outcomes = new Set<string>()
    for (const row of rows.map(change)) {
      await this.#validate(row)
      outcomes.add(canonicalJson(row))
    }
    return outcomes
  }

  #validate(row: Fields): Awaitable<unknown> {
    const report = new Report()
    for (const { model, field } of this.#operators) {
      model.checkField(field.name, row, report)
    }
    return report.conclude(undefined)
  }
}

/** Gives a value back, or throws the 400 for its field. */
function valid<Value>(field: string, value: Value | InvalidValue): Value {
  if (value instanceof InvalidValue) {
    throw invalidData([{ path: field, message: `${field} ${value.reason}` }])
  }
  return value
}

import { Conflict, PreconditionFailed } from '../errors/http'
import { invalidData } from '../model/report'
import { matcherOf } from '../query/match'
import type { Condition, QuerySchema } from '../query/types'
import type { Precondition } from '../service/store-call'
import type { Fields } from '../values/records'

/** The version of a new record, and of one that was stored before its model had a version. */
export const firstVersion = 1

/** The field in which a store counts the writes to each record. */
export class VersionField {
  readonly name: string
  readonly #schema: QuerySchema

  constructor(name: string, schema: QuerySchema) {
    this.name = name
    this.#schema = schema
  }

  /** The version that a write's data says the record has, if it says so. */
  sentIn(data: Fields): number | undefined {
    const sent = data[this.name]
    if (sent !== undefined && !Number.isSafeInteger(sent)) {
      throw invalidData([{ path: this.name, message: `${this.name} must be an integer number` }])
    }
    return sent as number | undefined
  }

  /** The version that a write gives a record. It throws where the record is not the one that the caller expects. */
  after(stored: Fields, sent: number | undefined, precondition: Precondition | undefined): number {
    const version = Number(stored[this.name] ?? firstVersion)
    if (precondition && !matcherOf(this.conditionFor(precondition), this.#schema)({ [this.name]: version })) {
      throw preconditionFailed()
    }
    if (sent !== undefined && sent !== version) {
      const message = 'The record has changed since it was read. Read it again'
      throw new Conflict(message, { errors: [{ path: this.name, message }] })
    }
    return version + 1
  }

  /** The records that meet a precondition. */
  conditionFor({ oneOf, noneOf }: Precondition): Condition {
    if (noneOf === 'any') {
      return { op: 'or', conditions: [] }
    }
    const conditions: Condition[] = [{ op: 'nin', field: this.name, values: noneOf ?? [] }]
    if (oneOf !== undefined && oneOf !== 'any') {
      conditions.push({ op: 'in', field: this.name, values: oneOf })
    }
    return this.withMissingAsFirst({ op: 'and', conditions })
  }

  /** A condition that treats a record with no version as it treats one with the first. */
  withMissingAsFirst(condition: Condition): Condition {
    if ('conditions' in condition) {
      const conditions = condition.conditions.map((part) => this.withMissingAsFirst(part))
      return conditions.every((part, at) => part === condition.conditions[at])
        ? condition
        : { ...condition, conditions }
    }
    if (condition.field !== this.name) {
      return condition
    }
    const field = this.name
    if (matcherOf(condition, this.#schema)({ [field]: firstVersion })) {
      return { op: 'or', conditions: [condition, { op: 'eq', field, value: null }] }
    }
    return { op: 'and', conditions: [condition, { op: 'ne', field, value: null }] }
  }
}

/** The refusal for a write whose `If-Match` or `If-None-Match` does not hold. */
export function preconditionFailed(): PreconditionFailed {
  return new PreconditionFailed("The record's ETag does not meet the request's condition. Read it again")
}

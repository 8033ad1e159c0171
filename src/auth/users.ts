import { isDeepStrictEqual } from 'node:util'
import { statusOf } from '../errors/expose'
import type { User } from '../index'
import type { PluginHost, ServiceInfo } from '../plugin'
import { copyOf } from '../values/copy'
import { isRecord, listOf, type Fields } from '../values/records'
import { concealHiddenFields } from './conceal'
import { mistakes } from './mistakes'

/** A user as it is now stored. */
export interface Account {
  /** The id, as text. */
  readonly key: string
  /** The record, without its password. */
  readonly user: User
  /** The same, with its hidden fields enumerable, so that a copy has them too. */
  readonly record: Fields
  readonly hash: unknown
}

/** The names that log-in needs to know. */
export interface UserNames {
  readonly path: string
  readonly email: string
  readonly password: string
}

/** An email as it is stored and matched. */
export function normalisedEmail(email: string): string {
  return email.trim().toLowerCase()
}

/** Finds accounts in the users service. */
export class Users {
  readonly names: UserNames
  readonly #host: PluginHost

  constructor(host: PluginHost, names: UserNames) {
    this.#host = host
    this.names = names
  }

  get service(): ServiceInfo {
    return this.#host.describe(this.names.path)
  }

  /** Refuses a service that log-in could not work with. */
  check(replacesHashes: boolean): void {
    const { path, email, password } = this.names
    const { methods, model } = this.service
    const method = ['index', 'read', ...(replacesHashes ? ['modify'] : [])].find((name) => !methods.has(name))
    const field = [email, password].find((name) => model && !model.isOpen && !model.fields.has(name))
    if (method ?? field) {
      throw mistakes.unfitUsers(path, method ?? `the field '${field}'`)
    }
  }

  async byId(id: string | number): Promise<Account | undefined> {
    const { path, password } = this.names
    const record = await recordOrNothing(this.#host.app.service(path).read(id))
    if (!record) {
      return undefined
    }
    // A hook may have taken the hash out.
    const hash = record[password] ?? (await this.storedHashOf(id))
    const withoutPassword = copyOf(record)
    delete withoutPassword[password]
    return { key: String(id), user: this.#userFrom(withoutPassword), record: withoutPassword, hash }
  }

  /** Gives the function that makes a fresh copy of an account's user. */
  copierOf({ user, record }: Account): () => User {
    // Copied once more, since an object that has had a property deleted is slow to copy.
    const original = copyOf(record)
    const hasHiddenFields = !isDeepStrictEqual(user, original)
    return hasHiddenFields ? () => this.#userFrom(original) : () => copyOf(original)
  }

  /** A user's id, as text. */
  idOf(user: object | undefined): string | undefined {
    const id = (user as Record<string, string | number | undefined> | undefined)?.[this.service.idField]
    return id === undefined || id === null ? undefined : String(id)
  }

  /** The stored record with an email. No hook runs, so that none can widen the search. */
  async withEmail(email: string): Promise<{ id: unknown; hash: unknown } | undefined> {
    const { names } = this
    const wanted = normalisedEmail(email)
    const found = await this.#host.callUnhooked(names.path, 'index', {
      query: { [names.email]: wanted },
      paginate: false,
    })
    const rows = isRecord(found) && 'total' in found ? (found.data ?? found) : found
    // Compared again, since a hand-written index may ignore the query.
    const record = listOf(rows)
      .filter(isRecord)
      .find((row) => normalisedEmail(String(row[names.email])) === wanted)
    return record && { id: record[this.service.idField], hash: record[names.password] }
  }

  async storedHashOf(id: unknown): Promise<unknown> {
    const record = await this.storedRecordOf(id)
    return record?.[this.names.password]
  }

  /** A user as it is stored, which no hook has touched. */
  storedRecordOf(id: unknown): Promise<Fields | undefined> {
    return recordOrNothing(this.#host.callUnhooked(this.names.path, 'read', id, { query: {} }))
  }

  #userFrom(record: Fields): User {
    const user = copyOf(record)
    const { model } = this.service
    if (model) {
      concealHiddenFields(user, model)
    }
    return user
  }
}

async function recordOrNothing(reading: Promise<unknown>): Promise<Fields | undefined> {
  try {
    const record = await reading
    return isRecord(record) ? record : undefined
  } catch (error) {
    if (statusOf(error) === 404) {
      return undefined
    }
    throw error
  }
}

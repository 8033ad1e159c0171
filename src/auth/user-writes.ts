import { taken } from '../errors/taken'
import { BadRequest, type HookContext } from '../index'
import type { ServiceExtension, ServiceInfo } from '../plugin'
import { isList, isRecord, listOf, type Fields } from '../values/records'
import type { HashQueue } from './hash-queue'
import { hashPassword, isImportedHash } from './passwords'
import { normalisedEmail, type Users } from './users'

/** Guards the writes of one service on the users' table: it normalises emails, and hashes and hides passwords. */
export class UserWrites implements ServiceExtension {
  readonly hidden: string[]
  readonly readonly: string[]
  readonly #users: Users
  readonly #hashes: HashQueue
  readonly #service: ServiceInfo
  /** This service's names for the two fields. It may lack either. */
  readonly #emailField: string | undefined
  readonly #passwordField: string | undefined

  constructor(users: Users, hashes: HashQueue, service: ServiceInfo, fieldFor: (field: string) => string | undefined) {
    this.#users = users
    this.#hashes = hashes
    this.#service = service
    this.#emailField = fieldFor(users.names.email)
    this.#passwordField = fieldFor(users.names.password)
    this.hidden = this.#passwordField === undefined ? [] : [this.#passwordField]
    this.readonly = [service.idField]
  }

  beforeModel(context: HookContext): void {
    context.data = this.#withNormalisedEmails(context.data) as Fields
  }

  async beforeMethod(context: HookContext): Promise<void> {
    // Once more, since a hook may have set an email.
    const data = this.#withNormalisedEmails(context.data)
    const secured: Fields[] = []
    for (const record of listOf(data) as Fields[]) {
      const email = textIn(record, this.#emailField)
      const password = textIn(record, this.#passwordField)
      if (email !== undefined) {
        await this.#checkEmailIsFree(email, context.id)
      }
      const needsHash = password !== undefined && !(await this.#isReadyHash(password, context))
      secured.push(needsHash ? await this.#withHash(record, password, context) : record)
    }
    context.data = (isList(data) ? secured : secured[0]) as Fields
  }

  #withNormalisedEmails(data: unknown): unknown {
    if (isList(data)) {
      return data.map((record) => this.#withNormalisedEmails(record))
    }
    const field = this.#emailField
    if (field === undefined || !isRecord(data) || typeof data[field] !== 'string') {
      return data
    }
    return { ...data, [field]: normalisedEmail(data[field]) }
  }

  async #checkEmailIsFree(email: string, id: unknown): Promise<void> {
    // A unique index makes this check itself, and atomically.
    if (this.#users.service.model?.fields.get(this.#users.names.email)?.unique) {
      return
    }
    const holder = await this.#users.withEmail(email)
    if (holder && String(holder.id) !== String(id)) {
      throw taken(this.#emailField)
    }
  }

  /** The record's own stored hash, or one that server code imports through a second service on the table. */
  async #isReadyHash(password: string, { id, params }: HookContext): Promise<boolean> {
    if (!params.provider && this.#service.instance !== this.#users.service.instance && isImportedHash(password)) {
      return true
    }
    return (
      id !== undefined && id !== null && isImportedHash(password) && (await this.#users.storedHashOf(id)) === password
    )
  }

  async #withHash(record: Fields, password: string, { params }: HookContext): Promise<Fields> {
    const hash = await this.#hashes.run('write', params, () => hashPassword(password))
    return { ...record, [this.#passwordField as string]: hash }
  }
}

/** A field's text, or `undefined` where the write leaves the field out or clears it. Anything else is a 400. */
function textIn(record: Fields, field: string | undefined): string | undefined {
  const value = field === undefined ? undefined : record[field]
  if (field === undefined || value === undefined || value === null) {
    return undefined
  }
  if (typeof value !== 'string' || value === '') {
    throw new BadRequest(`${field} must be text`, { errors: [{ path: field, message: `${field} must be text` }] })
  }
  return value
}

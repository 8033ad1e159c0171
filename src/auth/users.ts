import type { App } from '../app/app'
import type { Amendment } from '../call/extensions'
import type { Mount } from '../call/mount'
import { statusOf } from '../errors/expose'
import { BadRequest } from '../errors/http'
import type { HookContext } from '../hooks/types'
import { concealHiddenFields } from '../model/conceal'
import { outsideTransaction } from '../service/commit'
import { idKey } from '../service/ids'
import type { User } from '../service/params'
import { rowsOf } from '../service/rows'
import { taken } from '../stores/storage'
import { copyOf } from '../values/copy'
import { isList, isRecord, listOf, type Fields } from '../values/records'
import type { HashQueue } from './hash-queue'
import { mistakes } from './mistakes'
import { hashPassword, looksHashed } from './passwords'

/** A user as it is now stored. */
export interface Account {
  /** The id, as text. */
  readonly key: string
  /** The record, without its password. */
  readonly user: User
  readonly hash: unknown
}

/** The names that log-in needs to know. */
export interface UserNames {
  readonly path: string
  readonly email: string
  readonly password: string
}

const normalised = (email: string): string => email.trim().toLowerCase()

/** The users service: finds accounts in it, and sees to the emails and passwords that are written to it. */
export class Users {
  readonly #app: App
  readonly #names: UserNames
  readonly #changed: (key: string | undefined) => void
  readonly #hashes: HashQueue
  #mount: Mount | undefined

  /** `changed` is told whose record was written, or `undefined` where the result does not say. */
  constructor(app: App, names: UserNames, hashes: HashQueue, changed: (key: string | undefined) => void) {
    this.#app = app
    this.#names = names
    this.#changed = changed
    this.#hashes = hashes
  }

  /** Refuses a service that log-in could not work with. */
  check(): void {
    const { path, email, password } = this.#names
    const { declaration, schema } = this.#mounted
    const method = ['index', 'read'].find((name) => !declaration.methods.has(name))
    const field = [email, password].find((name) => !schema.open && !schema.fields.has(name))
    if (method ?? field) {
      throw mistakes.unfitUsers(path, method ?? `the field '${field}'`)
    }
  }

  /** What the users service is asked for, at its own path and at any other that the same instance has. */
  amendmentFor(mount: Mount): Amendment | undefined {
    if (mount.path === this.#names.path) {
      this.#mount = mount
    } else if (this.#mount?.innermost !== mount.innermost) {
      return undefined
    }
    const { idField } = mount.schema
    return {
      hidden: [this.#names.password],
      readonly: [idField],
      beforeModel: (context) => void (context.data = this.#withPlainEmails(context.data)),
      beforeMethod: (context) => this.#secure(context),
      written: (touched) => {
        const keys = touched?.map(({ [idField]: id }) => (id === undefined ? id : idKey(id))) ?? [undefined]
        for (const key of new Set(keys)) {
          outsideTransaction(() => this.#changed(key))
        }
      },
    }
  }

  /** The two values of a password log-in, which are named as the record's fields are. */
  credentialsIn(data: Fields): { email: unknown; password: unknown } {
    return { email: data[this.#names.email], password: data[this.#names.password] }
  }

  async byId(id: unknown): Promise<Account | undefined> {
    const { password } = this.#names
    const record = await orNothing(() => this.#mounted.call('read', id, undefined, undefined))
    if (!record) {
      return undefined
    }
    // A hook may have taken the hash out.
    const hash = record[password] ?? (await this.#stored(id))?.[password]
    const user = copyOf(record)
    delete user[password]
    concealHiddenFields(user, [this.#mounted.model!.type])
    return { key: idKey(id), user, hash }
  }

  /** The stored record with an email. No hook runs, so that none can widen the search. */
  async withEmail(email: string): Promise<{ id: unknown; hash: unknown } | undefined> {
    const { declaration, schema } = this.#mounted
    const wanted = normalised(email)
    const found = await declaration.methods
      .get('index')!
      .call({ query: { [this.#names.email]: wanted }, paginate: false })
    // Compared again, since a hand-written index may ignore the query.
    const record = rowsOf(found)
      .filter(isRecord)
      .find((row) => normalised(String(row[this.#names.email])) === wanted)
    return record && { id: record[schema.idField], hash: record[this.#names.password] }
  }

  get #mounted(): Mount {
    if (!this.#mount) {
      this.#app.service(this.#names.path)
    }
    return this.#mount!
  }

  #stored(id: unknown): Promise<Fields | undefined> {
    return orNothing(() => this.#mounted.declaration.methods.get('read')!.call(id, { query: {} }))
  }

  #withPlainEmails(data: unknown): Fields {
    if (isList(data)) {
      return data.map((one) => this.#withPlainEmails(one)) as unknown as Fields
    }
    const email = isRecord(data) ? data[this.#names.email] : undefined
    return (
      typeof email === 'string' ? { ...(data as Fields), [this.#names.email]: normalised(email) } : data
    ) as Fields
  }

  async #secure(context: HookContext): Promise<void> {
    const data: unknown = this.#withPlainEmails(context.data)
    const secured: Fields[] = []
    for (const record of listOf(data) as Fields[]) {
      secured.push(await this.#secureOne(record, context))
    }
    context.data = (isList(data) ? secured : secured[0]) as Fields
  }

  async #secureOne(record: Fields, { id, params }: HookContext): Promise<Fields> {
    const names = this.#names
    for (const path of [names.email, names.password]) {
      const value = record[path]
      if (value === undefined || value === null || (typeof value === 'string' && value !== '')) {
        continue
      }
      throw new BadRequest(`${path} must be text`, { errors: [{ path, message: `${path} must be text` }] })
    }
    const { [names.email]: email, [names.password]: password } = record
    if (typeof email === 'string' && this.#mounted.model?.fields.get(names.email)?.unique !== true) {
      const holder = await this.withEmail(email)
      if (holder && idKey(holder.id) !== idKey(id)) {
        throw taken(names.email)
      }
    }
    if (typeof password !== 'string') {
      return record
    }
    const isStoredHash =
      id !== undefined &&
      id !== null &&
      looksHashed(password) &&
      (await this.#stored(id))?.[names.password] === password
    return isStoredHash
      ? record
      : { ...record, [names.password]: await this.#hashes.run('write', params, () => hashPassword(password)) }
  }
}

async function orNothing(read: () => unknown): Promise<Fields | undefined> {
  try {
    const record = await read()
    return isRecord(record) ? record : undefined
  } catch (error) {
    if (statusOf(error) === 404) {
      return undefined
    }
    throw error
  }
}

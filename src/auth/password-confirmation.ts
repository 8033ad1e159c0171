import { BadRequest, type HookContext } from '../index'
import type { ServiceExtension, ServiceInfo } from '../plugin'
import { isList, isRecord, type Fields } from '../values/records'
import type { CountAttempt } from './attempts'
import type { PasswordLogins } from './password-logins'
import { normalisedEmail, type Users } from './users'

const inputName = 'currentPassword'

/** What a confirmation is checked with. */
export interface ConfirmationParts {
  readonly users: Users
  readonly passwords: PasswordLogins
  readonly countAttempt: CountAttempt
}

/** Asks for `currentPassword` where a client changes its own email or password through one service on the users' table. */
export class PasswordConfirmation implements ServiceExtension {
  readonly extraInputs = [inputName]
  readonly #parts: ConfirmationParts
  readonly #service: ServiceInfo
  /** This service's names for the two fields. It may lack either. */
  readonly #emailField: string | undefined
  readonly #passwordField: string | undefined
  /** What each call sent, kept where hooks do not see it. */
  readonly #given = new WeakMap<HookContext, unknown>()

  constructor(parts: ConfirmationParts, service: ServiceInfo, fieldFor: (field: string) => string | undefined) {
    this.#parts = parts
    this.#service = service
    this.#emailField = fieldFor(parts.users.names.email)
    this.#passwordField = fieldFor(parts.users.names.password)
  }

  beforeModel(context: HookContext): void {
    const { data, params } = context
    if (isRecord(data)) {
      this.#given.set(context, data[inputName])
    }
    context.data = withoutInput(data) as Fields
    if (params.body !== undefined) {
      params.body = withoutInput(params.body)
    }
  }

  /** Judged after the hooks, since one of them may set the email or the password. */
  async beforeMethod(context: HookContext, keptFields: readonly string[]): Promise<void> {
    const { users } = this.#parts
    const { action, id, params } = context
    if (!params.provider || action === 'create') {
      return
    }
    const email = this.#valueOf(this.#emailField, context, keptFields)
    const writesPassword = this.#valueOf(this.#passwordField, context, keptFields) !== undefined
    if (email === undefined && !writesPassword) {
      return
    }
    const callerId = users.idOf(params.user)
    if (id === null) {
      // Which rows a bulk write reaches is not known before it is done.
      return this.#confirm(context, callerId === undefined ? undefined : await users.storedRecordOf(callerId))
    }
    // The stored id is compared, since a database may take several spellings of one id.
    const stored = callerId === undefined ? undefined : await users.storedRecordOf(id)
    if (!stored || users.idOf(stored) !== callerId) {
      return
    }
    if (writesPassword || comparable(email) !== comparable(stored[users.names.email])) {
      await this.#confirm(context, stored)
    }
  }

  /** What a write does to a field: a value, `null` where it clears the field, or `undefined` where it keeps it. */
  #valueOf(field: string | undefined, { action, data }: HookContext, keptFields: readonly string[]): unknown {
    if (field === undefined) {
      return undefined
    }
    // A store clears a field that the data names with no value.
    if (data && Object.hasOwn(data, field)) {
      return data[field] ?? null
    }
    const { model } = this.#service
    const isKept =
      field === this.#passwordField ||
      keptFields.includes(field) ||
      (model && (model.hides(field) || model.isReadonly(field) || (!model.isOpen && !model.fields.has(field))))
    return action === 'update' && !isKept ? null : undefined
  }

  async #confirm(context: HookContext, stored: Fields | undefined): Promise<void> {
    const { users, passwords, countAttempt } = this.#parts
    const { email, password } = users.names
    const given = this.#given.get(context)
    if (typeof given !== 'string' || given === '') {
      throw refusal(`${inputName} is needed to change your ${email} or ${password}`)
    }
    await countAttempt({ strategy: 'local', [email]: stored?.[email], [password]: given }, context.params)
    if (!(await passwords.fits(given, stored?.[password], context.params))) {
      throw refusal(`${inputName} is not right`)
    }
  }
}

function withoutInput(data: unknown): unknown {
  if (isList(data)) {
    return data.map(withoutInput)
  }
  if (!isRecord(data) || !(inputName in data)) {
    return data
  }
  const { [inputName]: _given, ...rest } = data
  return rest
}

function comparable(email: unknown): unknown {
  return typeof email === 'string' ? normalisedEmail(email) : (email ?? null)
}

function refusal(message: string): BadRequest {
  return new BadRequest(message, { errors: [{ path: inputName, message }] })
}

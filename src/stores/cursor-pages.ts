import { isDate } from 'node:util/types'
import { secrecyOf } from '../model/secrecy'
import type { ModelPlan } from '../model/types'
import { queryAfter, type Position } from '../query/after'
import { hasRelatedKey } from '../query/joins'
import { InvalidValue, readerOf } from '../query/kinds'
import { badQuery } from '../query/operands'
import { fieldReader } from '../query/sort'
import type { ParsedQuery, QueryField, Scalar, SortKey } from '../query/types'
import { bindingsOf } from '../service/binding'
import { parseCursor, plainCursor, sealedCursor, unsharedCursorWarning } from '../service/cursors'
import { mistakes } from '../service/mistakes'
import { timestampFields } from '../service/options'
import type { Pagination } from '../service/params'
import type { Fields } from '../values/records'
import type { OpenedStore } from './opened-store'

const shortestSecret = 32
const warned = new WeakSet<object>()

/** Makes and reads the cursors of one call to a store's `index`. */
export class CursorPages {
  readonly #service: object
  readonly #store: OpenedStore
  readonly #secret: string | undefined

  constructor(service: object, store: OpenedStore, setting: Pagination['cursor']) {
    this.#service = service
    this.#store = store
    this.#secret = cursorSecretOf(setting, service)
  }

  /** The query for the rows after a cursor. */
  after(query: ParsedQuery, text: unknown): ParsedQuery {
    const { schema } = this.#store.layout
    const keys = this.#keysOf(query)
    if (!keys) {
      throw badQuery('$after', 'needs a sort by stored fields alone. Use $skip with this sort')
    }
    const cursor = parseCursor(text, this.#secret)
    if (!cursor) {
      throw badQuery('$after', 'is not a valid cursor. Give the next of a page, as it is')
    }
    const { position, isSealed } = cursor
    const isOfSort =
      position.length === keys.length &&
      position.every(({ field, direction }, at) => field === keys[at]?.field && direction === keys[at].direction)
    // A client can make a plain cursor by itself, and could search a hidden field with it.
    const mayBeForged = !isSealed && this.#mustSeal(keys)
    if (!isOfSort || mayBeForged || !position.every(({ field, value }) => fits(value, schema.fields.get(field)))) {
      throw badQuery('$after', 'is a cursor of another sort order')
    }
    return queryAfter(query, position, schema)
  }

  /** The cursor for the rows after a stored one. There is none where the sort goes by more than the row. */
  cursorAt(row: Fields, query: ParsedQuery): string | undefined {
    const keys = this.#keysOf(query)
    if (!keys) {
      return undefined
    }
    const { model } = this.#store.layout
    // A storage may give a date or a bigint as text.
    const record = model ? model.instantiate(row) : row
    const position: Position = keys.map((key) => ({ ...key, value: sortValueOf(record, key.field) }))
    if (!this.#mustSeal(keys)) {
      return plainCursor(position)
    }
    if (this.#secret === undefined && !warned.has(this.#service)) {
      warned.add(this.#service)
      this.#store.layout.log.warn({}, unsharedCursorWarning(this.#service.constructor.name))
    }
    return sealedCursor(position, this.#secret)
  }

  /** The keys that decide the order: those up to and with the id. */
  #keysOf({ sort }: ParsedQuery): SortKey[] | undefined {
    const { schema } = this.#store.layout
    const keys = sort.slice(0, sort.findIndex(({ field }) => field === schema.idField) + 1)
    return hasRelatedKey(keys) ? undefined : keys
  }

  #mustSeal(keys: readonly SortKey[]): boolean {
    const isKeptFromSome = ({ field }: SortKey): boolean =>
      bindingsOf(this.#service).some(({ model }) => model && !showsToAll(model, field))
    return this.#secret !== undefined || keys.some(isKeptFromSome)
  }
}

/** The secret of a `cursor` setting, checked. */
export function cursorSecretOf(setting: Pagination['cursor'], service: object): string | undefined {
  if (typeof setting !== 'object') {
    return undefined
  }
  if (typeof setting.secret !== 'string' || setting.secret.length < shortestSecret) {
    throw mistakes.weakCursorSecret(service.constructor.name, shortestSecret)
  }
  return setting.secret
}

function showsToAll(model: ModelPlan, name: string): boolean {
  const field = model.fields.get(name)
  const isKnown = field !== undefined || model.open || name === model.idField || timestampFields.includes(name)
  return isKnown && !field?.hidden && !model.hides?.(name) && !secrecyOf(model.type).readRules.has(name)
}

function sortValueOf(record: Fields, field: string): Scalar {
  const value = fieldReader(field)(record) ?? null
  const isScalar = typeof value === 'number' ? Number.isFinite(value) : typeof value !== 'object' || isDate(value)
  if (value !== null && !isScalar) {
    throw badQuery('$sort', 'meets a value that has no order, such as a list, so no cursor can follow it')
  }
  return value as Scalar
}

/** Whether a field can hold a value. A stored one may be past the range that a query takes. */
function fits(value: Scalar, field: QueryField | undefined): boolean {
  if (value === null || field === undefined) {
    return true
  }
  switch (field.kind) {
    case 'string':
      return (
        typeof value === 'string' && !(field.format && readerOf('string', field.format)(value) instanceof InvalidValue)
      )
    case 'integer':
    case 'number':
      return typeof value === 'number'
    case 'date':
      return isDate(value)
    default:
      return typeof value === field.kind
  }
}

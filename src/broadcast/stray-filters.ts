import type { Mount } from '../call/mount'
import { isField } from '../query/operands'
import { isRecord, type Fields } from '../values/records'

/** Middleware may copy a client's own keys into the query, so only so many are kept track of. */
const maxKeys = 100

/** Warns of a query key that middleware means as a setting. It counts as a filter, which no event of the service matches. */
export class StrayFilters {
  readonly #mount: Mount
  /** The keys that middleware has asked to equal a value, and whether each has been reported. */
  readonly #keys = new Map<string, 'suspect' | 'reported'>()

  constructor(mount: Mount) {
    this.#mount = mount
  }

  /** Whether the filters that middleware added name only fields that records can have. */
  accepts(filters: Fields): boolean {
    const { schema } = this.#mount.definition
    let isValid = true
    for (const [key, value] of Object.entries(filters)) {
      if (key !== '$or' && key !== '$and' && !isField(key, schema)) {
        this.#report(key)
        isValid = false
      } else if (schema.open && typeof value !== 'object' && !this.#keys.has(key) && this.#keys.size < maxKeys) {
        this.#keys.set(key, 'suspect')
      }
    }
    return isValid
  }

  /** With no model, only a record can show that a key is not a field. */
  checkAgainst(record: unknown): void {
    for (const key of this.#keys.keys()) {
      if (isRecord(record) && !(key in record)) {
        this.#report(key)
      }
    }
  }

  #report(key: string): void {
    if (this.#keys.get(key) === 'reported' || (!this.#keys.has(key) && this.#keys.size >= maxKeys)) {
      return
    }
    this.#keys.set(key, 'reported')
    const { host, path } = this.#mount
    host.log.warn(
      { path, key },
      `Middleware of '${path}' puts '${key}' in the query, but the service's records have no such field. ` +
        'It counts as a filter, so sockets do not hear their events. Pass a setting in req.serviceParams instead.',
    )
  }
}

import type { Announcement } from '../call/announcement'
import type { Mount } from '../call/mount'
import type { HookContext } from '../hooks/types'
import type { Touched } from '../service/changes'
import { Providers, type Params, type Provider } from '../service/params'
import { isList, isRecord, type Fields } from '../values/records'
import { pack, unpack } from './typed-json'

const version = 1

/** The entry which says that others were lost. */
export const gap = ''

/** An event, as it was read from the log. */
export interface EventEntry {
  readonly mount: Mount
  readonly event: string
  readonly announcement: Announcement
  readonly context: HookContext
}

/** A committed write, as it was read from the log. */
export interface ChangeEntry {
  readonly mount: Mount
  readonly touched: Touched
}

/** The stored format. A key that would repeat `record` is left out. */
interface Stored {
  v: number
  path: string
  event?: string
  record?: unknown
  shown?: unknown
  silent?: true
  stored?: unknown
  action?: string
  id?: unknown
  route?: Record<string, string>
  via?: Provider['via']
  user?: unknown
  rows?: unknown
}

/** Past this, naming the rows costs more than running every query on the service again. */
const mostRows = 200

/** An event as text. The caller is kept only where a publisher or a listener may ask for it. */
export function eventEntry({ mount, event, announcement, context }: EventEntry, withUser: boolean): string {
  const { record, shown, stored } = announcement
  const { route, provider, user } = context.params
  const model = mount.model?.type
  const packed = pack(record, model)
  const unlessSame = (value: unknown, plain = value): unknown => {
    if (value === record && !(isRecord(value) && 'toJSON' in value)) {
      return undefined
    }
    const other = pack(plain, model)
    return JSON.stringify(other) === JSON.stringify(packed) ? undefined : other
  }
  return JSON.stringify({
    v: version,
    path: mount.path,
    event,
    record: packed,
    shown: unlessSame(shown),
    silent: shown === undefined || undefined,
    // Scopes match fields, whatever a toJSON makes of them.
    stored: unlessSame(stored, isRecord(stored) && 'toJSON' in stored ? { ...stored, toJSON: undefined } : stored),
    action: context.action,
    id: pack(context.id, model),
    route: mount.parameters.length > 0 ? route : undefined,
    via: provider?.via,
    user: withUser ? pack(user && withAllFields(user), model) : undefined,
  } satisfies Stored)
}

/** A user's hidden fields are not enumerable, and a publisher on another instance may still judge by them. */
function withAllFields(user: object): object {
  const fields = Object.getOwnPropertyNames(user).map((name) => [name, (user as Fields)[name]])
  return Object.setPrototypeOf(Object.fromEntries(fields), Object.getPrototypeOf(user) as object | null) as object
}

/** A write as text. No query looks inside a list or an object, so those are emptied. */
export function changeEntry({ mount, touched }: ChangeEntry): string {
  const emptied = (value: unknown): unknown => (isList(value) || (isRecord(value) && !('toJSON' in value)) ? {} : value)
  const flat = (row: Fields): Fields =>
    Object.fromEntries(Object.entries(row).map(([key, value]) => [key, emptied(value)]))
  const rows = touched && touched.length <= mostRows ? pack(touched.map(flat), undefined) : undefined
  return JSON.stringify({ v: version, path: mount.path, rows } satisfies Stored)
}

/** Reads an entry, or gives `undefined` for one about a service that is not here. One of a later format throws. */
export function readEntry(text: string, mounts: ReadonlyMap<string, Mount>): EventEntry | ChangeEntry | undefined {
  const entry = JSON.parse(text) as Stored
  if (entry.v !== version) {
    throw new Error(`An entry of the event log has the unknown version ${entry.v}`)
  }
  const mount = mounts.get(entry.path)
  if (!mount) {
    return undefined
  }
  const read = (json: unknown): unknown => unpack(json, mount.model?.type)
  const { event, route = {}, via } = entry
  if (event === undefined) {
    return { mount, touched: read(entry.rows) as Touched }
  }
  const record = read(entry.record)
  const shown = entry.silent ? undefined : 'shown' in entry ? read(entry.shown) : record
  const stored = 'stored' in entry ? read(entry.stored) : record
  const params = { query: {}, route, provider: via && Providers[via], user: read(entry.user) } as Params
  const context = mount.contextFor(entry.action!, event, record, read(entry.id), params)
  return { mount, event, announcement: { record, shown, stored }, context }
}

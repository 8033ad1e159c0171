import type { Announcement } from '../call/announcement'
import type { Mount } from '../call/mount'
import type { CascadeMark, CascadeWrites } from '../changes/cascade'
import type { StoredEntry } from '../changes/journal'
import { pack, unpack } from '../changes/typed-json'
import type { HookContext } from '../hooks/types'
import { Providers, type Params, type Provider } from '../service/params'
import { isRecord, type Fields } from '../values/records'

/** One event of one service. */
export interface ServiceEvent {
  readonly mount: Mount
  readonly name: string
  readonly announcement: Announcement
  readonly context: HookContext
  /** Set where it is part of a cascade, whose writes are not to keep anyone from hearing it. */
  readonly cascade?: CascadeWrites | undefined
}

/** An event as the log keeps it. A key that would repeat `record` is left out. */
export interface EventEntry extends StoredEntry {
  readonly event: string
  readonly record?: unknown
  readonly shown?: unknown
  /** Set where clients get nothing. */
  readonly silent?: true
  readonly stored?: unknown
  /** Set where `stored` has every field, and the service has read rules. */
  readonly whole?: true
  readonly before?: unknown
  readonly action: string
  readonly id?: unknown
  readonly route?: Record<string, string>
  readonly via?: Provider['via']
  readonly user?: unknown
  readonly cascade?: CascadeMark | undefined
}

/** Whether an entry of the log is an event, and not a change. */
export function isEventEntry(entry: StoredEntry): entry is EventEntry {
  return 'event' in entry
}

/** The fields of an event's entry. The caller is kept only where a publisher or a listener may ask for it. */
export function encodeEvent(
  { mount, name, announcement, context }: ServiceEvent,
  withUser: boolean,
  cascade: CascadeMark | undefined,
): Omit<EventEntry, keyof StoredEntry> {
  const { record, shown, stored, isWhole, before } = announcement
  const { route, provider, user } = context.params
  const { model, parameters } = mount.definition
  const packed = (value: unknown): unknown => pack(value, model?.type)
  const packedRecord = packed(record)
  const unlessSame = (value: unknown): unknown => {
    if (value === record) {
      return undefined
    }
    const other = packed(value)
    return JSON.stringify(other) === JSON.stringify(packedRecord) ? undefined : other
  }
  return {
    event: name,
    record: packedRecord,
    shown: unlessSame(shown),
    silent: shown === undefined || undefined,
    stored: unlessSame(withoutToJson(stored)),
    whole: isWhole || undefined,
    before: packed(withoutToJson(before)),
    action: context.action,
    id: packed(context.id),
    route: parameters.length > 0 ? route : undefined,
    via: provider?.via,
    user: withUser && user ? packed(withAllFields(user)) : undefined,
    cascade,
  }
}

/** The event that an entry tells of. */
export function decodeEvent(entry: EventEntry, mount: Mount): ServiceEvent {
  const read = (json: unknown): unknown => unpack(json, mount.definition.model?.type)
  const { event: name, action, route = {}, via } = entry
  const record = read(entry.record)
  const shown = 'shown' in entry ? read(entry.shown) : record
  const announcement = {
    record,
    shown: entry.silent ? undefined : shown,
    stored: 'stored' in entry ? read(entry.stored) : record,
    isWhole: entry.whole,
    before: read(entry.before) as Fields | undefined,
  }
  const params = { query: {}, route, provider: via && Providers[via], user: read(entry.user) } as Params
  return { mount, name, announcement, context: mount.events.contextFor(action, name, record, read(entry.id), params) }
}

/** Scopes match a record's fields, whatever its toJSON makes of them. */
function withoutToJson(record: unknown): unknown {
  return isRecord(record) && 'toJSON' in record ? { ...record, toJSON: undefined } : record
}

/** A user's hidden fields are not enumerable, and a publisher on another instance may still judge by them. */
function withAllFields(user: object): object {
  const fields = Object.getOwnPropertyNames(user).map((name) => [name, (user as Fields)[name]])
  return Object.setPrototypeOf(Object.fromEntries(fields), Object.getPrototypeOf(user) as object | null) as object
}

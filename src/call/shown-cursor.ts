import type { PositionKey } from '../query/types'
import { parseCursor, sealedCursor, unsharedCursorWarning } from '../service/cursors'
import { isPage } from '../service/rows'
import { toJson } from '../values/json'
import { isRecord } from '../values/records'
import type { Mount } from './mount'

const warned = new WeakSet<Mount>()

/**
 * A store knows what its model hides, but not what hooks take out of a page. So a plain cursor is sealed unless the last
 * row that the client gets shows each of its values. `sortedByClient` names the fields that the client may sort by anyway.
 */
export function withSafeCursor(mount: Mount, body: unknown, sortedByClient: readonly string[] = []): unknown {
  const cursor = isPage(body) ? parseCursor(body.next, undefined) : undefined
  if (!isPage(body) || !cursor || cursor.isSealed) {
    return body
  }
  const row = body.data.at(-1)
  // An empty field looks like one that was taken out, so null does not count as shown.
  const isShown = ({ field, value }: PositionKey): boolean =>
    (isRecord(row) && value !== null && toJson(row[field]) === toJson(value)) ||
    (field !== mount.definition.schema.idField && sortedByClient.includes(field))
  if (cursor.position.every(isShown)) {
    return body
  }
  if (!warned.has(mount)) {
    warned.add(mount)
    mount.host.log.warn({ path: mount.path }, unsharedCursorWarning(mount.definition.declaration.name))
  }
  return { ...body, next: sealedCursor(cursor.position, undefined) }
}

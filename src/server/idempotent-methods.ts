import type { IncomingHttpHeaders } from 'node:http'
import type { Mount } from '../call/mount'

/** The key in a request's headers. The standard puts it in quotes, which most clients leave out. */
export function idempotencyKeyIn(headers: IncomingHttpHeaders): string | undefined {
  return headers['idempotency-key']?.toString().replace(/^"(.*)"$/, '$1')
}

/** By path, the methods that a client may send again with a key. There is no list where the app keeps no answers. */
export function idempotentMethodsOf(
  mounts: readonly Mount[],
  transport: string,
): Record<string, readonly string[]> | undefined {
  if (!mounts.some(({ definition }) => definition.idempotency)) {
    return undefined
  }
  const methodsOf = ({ definition }: Mount): readonly string[] => definition.idempotency?.methods ?? []
  const offered = mounts.filter(({ definition }) => definition.isOn(transport))
  const covered = offered.filter((mount) => methodsOf(mount).length > 0)
  // A path with parameters may fit another service's, and a client must not take that one for covered.
  const listed = offered.filter((mount) => covered.some((other) => mayBeOnePath(mount.path, other.path)))
  return Object.fromEntries(listed.map((mount) => [mount.path, methodsOf(mount)]))
}

function mayBeOnePath(first: string, second: string): boolean {
  const parts = first.split('/')
  const others = second.split('/')
  const mayBeSame = (part: string, other = ''): boolean =>
    part === other || part.startsWith(':') || other.startsWith(':')
  return parts.length === others.length && parts.every((part, at) => mayBeSame(part, others[at]))
}

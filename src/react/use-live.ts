import { useMemo, useSyncExternalStore } from 'react'
// Only types come from the client, so that a bundle has one copy of its code and of its error classes.
import type { Client } from '../client/client'
import type { CallOptions, IncludeAt, LiveOptionsAt, LiveRowAt, PathOf, ServiceAt } from '../client/types'
import { liveStore, waitingStore, type LiveState } from './live-store'

/** What `project && { query }` may give in the place of options. */
type NotYet = undefined | null | false | '' | 0

/** Refuses the path of a service that does not offer `index`. */
type Listable<Server, Path> = ServiceAt<Server, Path> extends { live: unknown } ? Path : never

/**
 * Keeps a component's rows current. The list opens when the component mounts, starts afresh when the query's content
 * changes, and closes when the component unmounts. Pass `{}` for every row, or a falsy value to wait for a query.
 *
 * @example
 * const { rows, status, error } = useLive(client, 'tasks', project && { query: { projectId: project.id } })
 */
export function useLive<Server, const Path extends PathOf<Server>, const Asked extends IncludeAt<Server, Path> = never>(
  client: Client<Server>,
  path: Path & Listable<Server, Path>,
  options: LiveOptionsAt<Server, Path, Asked> | NotYet,
): LiveState<LiveRowAt<Server, Path, Asked>>
export function useLive(client: Client, path: string, options: CallOptions | NotYet): LiveState<unknown> {
  const store = useMemo(
    () => (options ? liveStore(() => client.service(path).live(options)) : waitingStore),
    [client, path, options ? contentOf(options.query) : undefined],
  )
  return useSyncExternalStore(store.subscribe, store.getSnapshot, store.getServerSnapshot)
}

/**
 * Text that differs for any two queries that mean different things. Keys keep their order, which matters in `$sort`.
 * Plain JSON would throw on a bigint, and would make `undefined`, `NaN` or an invalid date look like a valid query.
 */
function contentOf(query: unknown): string {
  return JSON.stringify(query, function (this: Record<string, unknown>, key, value: unknown) {
    return typeof value === 'object' && value !== null ? value : `${typeof value} ${String(value ?? this[key])}`
  })
}

import type { LiveList, LiveStatus } from '../client/types'
import type { HttpError } from '../errors/http'

/** What `useLive` gives. It is the same object until one of its members changes. */
export interface LiveState<Row> {
  /** The rows of the present query. There are none while the status is `waiting` or `loading`. */
  readonly rows: readonly Row[]
  /** `waiting` while there is no query, and otherwise the status of the live list. */
  readonly status: LiveStatus | 'waiting'
  /** Why the status is `failed`. */
  readonly error: HttpError | undefined
  /** How many rows match on all pages, where the service paginates. */
  readonly total: number | undefined
}

type State = LiveState<unknown>

/** The arguments of React's `useSyncExternalStore`. */
export interface LiveStore {
  readonly subscribe: (onChange: () => void) => () => void
  readonly getSnapshot: () => State
  readonly getServerSnapshot: () => State
}

const loading: State = { rows: [], status: 'loading', error: undefined, total: undefined }
const waiting: State = { ...loading, status: 'waiting' }

/** The store of a component that has no query yet. */
export const waitingStore: LiveStore = {
  subscribe: () => () => {},
  getSnapshot: () => waiting,
  getServerSnapshot: () => waiting,
}

/**
 * A store whose list is open only while React is subscribed. Making one opens nothing, because React may throw a render
 * away, and never cleans up after a render on the server.
 */
export function liveStore(open: () => LiveList<unknown>): LiveStore {
  let state = loading
  return {
    getSnapshot: () => state,
    getServerSnapshot: () => loading,
    subscribe(onChange) {
      const show = (next: State): void => {
        if (!isSame(state, next)) {
          state = next
          onChange()
        }
      }
      const close = follow(open, show)
      return () => {
        close()
        // A component that <Activity> hides may be shown again after the user has changed.
        show(loading)
      }
    },
  }
}

/** Opens a list and shows each of its states. Gives the function that closes the list. */
function follow(open: () => LiveList<unknown>, show: (state: State) => void): () => void {
  try {
    const list = open()
    list.subscribe((rows) => {
      show({
        rows: rows.length > 0 ? rows : loading.rows,
        status: list.getStatus(),
        error: list.error,
        total: list.total,
      })
    })
    return list.close
  } catch (error) {
    // A TypeError says that the client has no socket. Any other error refuses this query, as the server might have.
    if (error instanceof TypeError) {
      throw error
    }
    show({ ...loading, status: 'failed', error: error as HttpError })
    return () => {}
  }
}

function isSame(a: State, b: State): boolean {
  return a.rows === b.rows && a.status === b.status && a.error === b.error && a.total === b.total
}

import type { Precondition } from '../service/store-call'
import type { Invocation } from './invocation'
import type { IdempotencyKey } from './keyed-call'
import type { Mount } from './mount'

/** A call as a transport decoded it. Nothing in it has been checked. */
export interface ClientCall {
  readonly mount: Mount
  readonly method: string
  readonly id: unknown
  readonly data: unknown
  readonly query: unknown
  readonly route: Record<string, string>
  /** Whether the data is a form's text. */
  readonly form: boolean
  /** Whether the server repeats it, to keep a subscription current. */
  readonly recheck?: boolean
  /** Whether it is the call of a live list, whose query passed the limits when the list was opened. */
  readonly isLive?: boolean
  /** What it demands of its record's version. */
  readonly precondition?: Precondition | undefined
  /** Makes it happen once, where a plugin covers its method. */
  readonly idempotencyKey?: unknown
  /** Its number among its socket's calls. */
  readonly count?: number | undefined
  /** Stands in for the method, where a relation only wants to know what it would be asked. */
  readonly substitute?: Invocation['substitute']
}

/** A call whose arguments have passed the limits. Its query and its route are in its params by now. */
export interface CheckedCall extends Omit<ClientCall, 'method' | 'query' | 'route' | 'idempotencyKey' | 'count'> {
  /** The fields of the client's own `$sort`. */
  readonly sortedBy?: readonly string[] | undefined
  readonly key?: IdempotencyKey | undefined
}

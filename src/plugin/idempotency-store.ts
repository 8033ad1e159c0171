import type { KeyedCall } from '../call/keyed-call'
import type { Mount } from '../call/mount'
import { serviceInfoOf } from '../description/service-info'
import type { MethodInfo, ServiceInfo } from '../description/types'

/**
 * Keeps the answer of each call that has an idempotency key, so that a repeat gets that answer and does not run again.
 * The app checks the keys, and decides whether a caller may still have the answer.
 */
export interface IdempotencyStore {
  /** Whether this store can commit a key together with a method's writes. It is asked at start, for each method that writes. */
  covers(method: MethodInfo, service: ServiceInfo, services: readonly ServiceInfo[]): boolean
  /**
   * Calls `run`, and keeps the text that `run` returns. If an earlier call had the same `id`, it must instead wait for
   * that call and return its text, or `undefined` if the text was not kept. It must throw if the two digests differ.
   */
  runOnce(call: KeyedCall, run: () => Promise<string | undefined>): Promise<string | undefined>
}

/** Tells each service which of its methods an idempotency store covers. */
export function attachIdempotencyStore(store: IdempotencyStore, mounts: readonly Mount[]): void {
  const services = mounts.map(({ definition }) => serviceInfoOf(definition))
  for (const { definition } of mounts) {
    const service = serviceInfoOf(definition)
    // The body of an upload is not there yet when its key would be taken.
    const writes = [...service.methods.values()].filter(
      ({ name, exposed, verb }) => exposed && verb !== 'GET' && !(name === 'create' && service.streamedBody),
    )
    const covered = writes.filter((method) => store.covers(method, service, services))
    definition.idempotency = {
      methods: covered.map(({ name }) => name),
      runOnce: (call, run) => store.runOnce(call, run),
    }
  }
}

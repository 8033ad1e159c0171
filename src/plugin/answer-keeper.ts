import type { KeyedCall } from '../call/keyed-call'
import type { Mount } from '../call/mount'
import { serviceInfoOf } from '../description/service-info'
import type { MethodInfo, ServiceInfo } from '../description/types'

/** Makes the calls that have an idempotency key happen once. The app checks keys, and judges who may have an answer. */
export interface AnswerKeeper {
  /** Whether a key can commit together with a method's writes. It is asked at start, for each method that writes. */
  covers(method: MethodInfo, service: ServiceInfo, services: readonly ServiceInfo[]): boolean
  /**
   * Calls `run` and keeps the text that it gives, unless an earlier call had the same `id`: then it waits for that one,
   * and gives its text, or `undefined` if that was not kept. It throws where the two calls' digests differ.
   */
  runOnce(call: KeyedCall, run: () => Promise<string | undefined>): Promise<string | undefined>
}

/** Tells each service which of its methods a keeper covers. */
export function attachKeeper(keeper: AnswerKeeper, mounts: readonly Mount[]): void {
  const services = mounts.map(({ definition }) => serviceInfoOf(definition))
  for (const { definition } of mounts) {
    const service = serviceInfoOf(definition)
    // The body of an upload is not there yet when its key would be taken.
    const writes = [...service.methods.values()].filter(
      ({ name, exposed, verb }) => exposed && verb !== 'GET' && !(name === 'create' && service.streamedBody),
    )
    const covered = writes.filter((method) => keeper.covers(method, service, services))
    definition.idempotency = {
      methods: covered.map(({ name }) => name),
      runOnce: (call, run) => keeper.runOnce(call, run),
    }
  }
}

import { isDeepStrictEqual } from 'node:util'
import { BadRequest } from '../errors/http'
import { actions } from '../service/actions'
import type { Method } from '../service/callbacks'
import { idKey, noRecord } from '../service/ids'
import type { Params } from '../service/params'
import { isList, isRecord, kindOf } from '../values/records'
import { capturedMethod } from './captured-method'
import type { Mount } from './mount'

/** A `read` that has passed its hooks, and waits for the others. */
interface Waiting {
  readonly id: unknown
  readonly params: Params
  readonly settle: (record: Promise<unknown>) => void
}

/** Runs one hooked `read` for each id. Where the service reads many at once, they meet in one call to that. */
export async function readMany(mount: Mount, ids: unknown, params: Params | undefined): Promise<unknown[]> {
  if (!isList(ids)) {
    throw new BadRequest(`readMany needs a list of ids, not ${kindOf(ids)}`)
  }
  const { definition, calls } = mount
  const batched = definition.declaration.readMany
  let waiting: Waiting[] = []
  // The reads that are still in their hooks. The batch runs once each has reached the method, or ended before it.
  let underWay = ids.length

  const arrive = (): void => {
    underWay--
    if (underWay > 0 || !batched) {
      return
    }
    // Hooks may have given some reads another query, and those cannot share a call.
    while (waiting[0]) {
      const { query, scope } = waiting[0].params
      const sharesCall = ({ params }: Waiting): boolean =>
        isDeepStrictEqual([params.query, params.scope], [query, scope])
      const method = capturedMethod(definition, { ...batched, signature: actions.read })
      readTogether(method, waiting.filter(sharesCall), definition.schema.idField)
      waiting = waiting.filter((other) => !sharesCall(other))
    }
  }

  return Promise.all(
    ids.map(async (id) => {
      let arrived = false
      const call: Method = (id, params) =>
        new Promise((settle) => {
          waiting.push({ id, params: params as Params, settle })
          arrived = true
          arrive()
        })
      try {
        return await calls.call('read', id, undefined, params, batched && { ...batched, call })
      } finally {
        if (!arrived) {
          arrive()
        }
      }
    }),
  )
}

function readTogether(method: Method, group: Waiting[], idField: string): void {
  const found = recordsById(method, group, idField)
  for (const { id, settle } of group) {
    settle(found.then((records) => records.get(idKey(id)) ?? Promise.reject(noRecord(id))))
  }
}

async function recordsById(method: Method, group: Waiting[], idField: string): Promise<Map<string, unknown>> {
  const ids = group.map(({ id }) => id)
  const records = (await method(ids, group[0]?.params)) as unknown[]
  const byId = new Map<string, unknown>()
  for (const [at, record] of records.entries()) {
    const ownId = isRecord(record) ? record[idField] : undefined
    byId.set(idKey(ownId ?? ids[at]), record)
    // A uuid column finds an id in capitals, and gives it in lower case.
    if (idKey(ownId) === idKey(ids[at]).toLowerCase()) {
      byId.set(idKey(ids[at]), record)
    }
  }
  return byId
}

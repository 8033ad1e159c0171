import { isDeepStrictEqual } from 'node:util'
import { BadRequest } from '../errors/http'
import type { Method } from '../service/callbacks'
import { idKey, noRecord } from '../service/ids'
import type { Params } from '../service/params'
import { isList, isRecord, kindOf } from '../values/records'
import type { Mount } from './mount'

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
  const batched = mount.declaration.readMany
  let waiting: Waiting[] = []
  let underWay = ids.length

  const arrive = (): void => {
    if (--underWay > 0 || !batched) {
      return
    }
    // Hooks may have given some reads another query, and those cannot share a call.
    while (waiting[0]) {
      const { query, scope } = waiting[0].params
      const fits = ({ params }: Waiting): boolean => isDeepStrictEqual([params.query, params.scope], [query, scope])
      readTogether(batched.call, waiting.filter(fits), mount.schema.idField)
      waiting = waiting.filter((other) => !fits(other))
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
        return await mount.call('read', id, undefined, params, batched && { ...batched, call })
      } finally {
        if (!arrived) {
          arrive()
        }
      }
    }),
  )
}

function readTogether(method: Method, group: Waiting[], idField: string): void {
  const found = (async (): Promise<Map<string, unknown>> => {
    const records = (await method(
      group.map(({ id }) => id),
      group[0]!.params,
    )) as unknown[]
    return new Map(
      records.map((record, at) => [idKey((isRecord(record) ? record[idField] : undefined) ?? group[at]?.id), record]),
    )
  })()
  for (const { id, settle } of group) {
    settle(found.then((records) => records.get(idKey(id)) ?? Promise.reject(noRecord(id))))
  }
}

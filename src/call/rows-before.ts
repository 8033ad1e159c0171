import { statusOf } from '../errors/expose'
import { captureOf } from '../service/binding'
import { idKey } from '../service/ids'
import type { Params } from '../service/params'
import { recordsOf } from '../service/rows'
import { copyOf } from '../values/copy'
import { isRecord, type Fields } from '../values/records'
import type { ServiceDefinition } from './definition'

/** Records by id, as they were before a `modify` or an `update`. `announceExits` needs them. */
export type RowsBefore = ReadonlyMap<string, Fields>

/** The rows before a store's own write, which the store has captured with the write itself. */
export function capturedRowsBefore(definition: ServiceDefinition, result: unknown): RowsBefore {
  const capture = captureOf(definition.instance)
  const writes = recordsOf(result).map((record) => capture.writeOf(record))
  return byId(
    writes.map((write) => (write?.op === 'change' ? write.before : undefined)),
    definition,
  )
}

/** Reads the rows that an author's own method is about to change. */
export async function readRowsBefore(definition: ServiceDefinition, id: unknown, params: Params): Promise<RowsBefore> {
  const { methods } = definition.declaration
  try {
    const found = await (id === null
      ? methods.get('index')?.call({ ...params, paginate: false })
      : methods.get('read')?.call(id, { ...params, query: {} }))
    // Copied, since the method may change the very objects that it gave.
    return byId(copyOf(recordsOf(found)), definition)
  } catch (error) {
    if (statusOf(error) === 404) {
      return new Map()
    }
    throw error
  }
}

function byId(rows: unknown[], { schema }: ServiceDefinition): RowsBefore {
  return new Map(rows.filter(isRecord).map((row) => [idKey(row[schema.idField]), row]))
}

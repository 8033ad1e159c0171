import { Forbidden } from '../errors/http'
import { hasFieldCondition } from '../query/client'
import type { QuerySchema } from '../query/types'
import { actionNamed, type Signature } from '../service/actions'
import { checkId, checkIdInData } from '../service/ids'
import { checkMany, type StoreOptions } from '../service/options'
import { recordIn } from '../service/rows'
import { isRecord, listOf, type Fields } from '../values/records'

/** Refuses an id or data of the wrong shape, before any hook sees it. */
export function checkArguments(
  signature: Signature,
  id: unknown,
  data: unknown,
  idField: string,
  isFromClient: boolean,
): void {
  if (signature.id) {
    checkId(id, signature.name, signature.id === 'many')
  }
  if (!signature.data) {
    return
  }
  if (signature.id && isRecord(data)) {
    checkIdInData(id, data, idField)
  }
  if (!isFromClient || isRecord(data) || !actionNamed(signature.name)) {
    return
  }
  for (const record of signature.name === 'create' ? listOf(data) : [data]) {
    recordIn(record, signature.name)
  }
}

/** Refuses a client's `null` id unless the options allow it, and the client itself said which rows it means. */
export function checkBulkWrite(
  action: string,
  query: Fields | undefined,
  options: StoreOptions | undefined,
  schema: QuerySchema,
): void {
  if (action !== 'modify' && action !== 'remove') {
    return
  }
  const hasCondition = hasFieldCondition(query, schema)
  if (action === 'remove' && !hasCondition && options?.allowRemoveAll !== true) {
    throw new Forbidden(
      'remove with no id and no condition would remove every record, which this service does not allow',
    )
  }
  checkMany(options, action)
  if (action === 'modify' && !hasCondition) {
    throw new Forbidden('modify with no id needs a condition on a field')
  }
}

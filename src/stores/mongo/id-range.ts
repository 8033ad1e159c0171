import type { Document } from 'mongodb'
import type { PositionKey } from '../../query/types'
import type { Layout } from '../storage'
import { formsOf } from './values'

/** The types of `_id` that records show as a number or as text, in the order that MongoDB sorts them. */
const idTypes = ['number', 'string', 'binData', 'objectId']

/**
 * The filter for the ids that a sort puts after one. A collection may mix types, such as old ObjectIds and new text,
 * and a comparison sees only its own type. `hasId` tells in which form the id is stored.
 */
export async function idsAfter(
  { field, direction, value }: PositionKey,
  layout: Layout,
  hasId: (condition: Document) => Promise<boolean>,
): Promise<Document> {
  const id = await storedForm(value, formsOf(field, value, layout), hasId)
  const rank = idTypes.indexOf(typeOf(id))
  const laterTypes = direction === 1 ? idTypes.slice(rank + 1) : idTypes.slice(0, rank)
  const sameType = { _id: { [direction === 1 ? '$gt' : '$lt']: id } }
  return { $or: [sameType, ...laterTypes.map((type) => ({ _id: { $type: type } }))] }
}

/** Where the record is gone, text that looks like an ObjectId or a UUID is taken for one if the collection has such ids. */
async function storedForm(
  value: unknown,
  forms: unknown[],
  hasId: (condition: Document) => Promise<boolean>,
): Promise<unknown> {
  const other = forms.find((form) => typeof form === 'object')
  if (other === undefined || (await hasId({ $eq: value }))) {
    return value
  }
  return (await hasId({ $type: typeOf(other) })) ? other : value
}

function typeOf(id: unknown): string {
  if (typeof id === 'object') {
    return (id as { _bsontype: string })._bsontype === 'ObjectId' ? 'objectId' : 'binData'
  }
  return typeof id === 'string' ? 'string' : 'number'
}

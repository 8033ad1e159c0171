import { isDeepStrictEqual } from 'node:util'
import type { Document } from 'mongodb'
import { BadRequest } from '../../errors/http'
import type { Fields } from '../../values/records'
import type { Layout } from '../storage'
import { BSON, maxDocumentBytes, type Stored } from './driver'
import { keyFor, shownValue, storableKey, storedValue } from './values'

/** What a write does to one document. */
export interface Edit {
  /** The update that sets and unsets only the fields that differ, or `undefined` where none does. */
  readonly update: Document | undefined
  /** The document after it. */
  readonly result: Stored
}

/** Room for the rest of a command, beside its filter and its update. */
const commandBytes = 64 * 1024

/** A document as a record. A field of the document that has the id's name is out of sight behind `_id`. */
export function recordFrom({ _id, ...fields }: Stored, layout: Layout): Fields {
  const record: Fields = { [layout.idField]: undefined, ...fields }
  record[layout.idField] = _id
  for (const [field, value] of Object.entries(record)) {
    record[field] = shownValue(field, value, layout)
  }
  return record
}

/** A new record as a document. */
export function documentFrom(record: Fields, id: Stored['_id'], layout: Layout): Stored {
  const fields = Object.entries(record)
    .filter(([field, value]) => field !== layout.idField && value !== undefined)
    .map(([field, value]) => [storableKey(keyFor(field, layout)), storedValue(field, value, undefined, layout)])
  return checkSize({ _id: id, ...(Object.fromEntries(fields) as Fields) })
}

/** Applies a change to a document. Fields whose values stay the same are not written, so they keep their BSON types. */
export function editOf(stored: Stored, change: (record: Fields) => Fields, layout: Layout): Edit {
  const before = recordFrom(stored, layout)
  const after = change(before)
  const result = { ...stored }
  const set: Fields = {}
  const unset: Fields = {}
  for (const field of new Set([...Object.keys(before), ...Object.keys(after)])) {
    const value = Object.hasOwn(after, field) ? after[field] : undefined
    // With a model, null and absent are one thing, so a stored null is not a field to remove.
    const staysNull = layout.model !== undefined && before[field] === null && value === undefined
    if (field === layout.idField || field === '__proto__' || staysNull || isDeepStrictEqual(before[field], value)) {
      continue
    }
    const key = storableKey(keyFor(field, layout))
    if (value === undefined) {
      unset[key] = ''
      delete result[key]
    } else {
      set[key] = storedValue(field, value, stored[key], layout)
      result[key] = set[key]
    }
  }
  // Servers before 5.0 refuse an operator with no fields.
  const operators = Object.entries({ $set: set, $unset: unset }).filter(([, fields]) => Object.keys(fields).length > 0)
  return { update: operators.length > 0 ? Object.fromEntries(operators) : undefined, result: checkSize(result) }
}

/**
 * A filter that matches a document only while it is as it was read. A value that would not fit in one command beside
 * `update` is left out of the comparison; the document must then also still match `filter`.
 */
export function whileUnchanged(stored: Stored, filter: Document, update: Document = {}): Document {
  // Compared as sets of pairs, since JavaScript moves keys that look like integers to the front, and MongoDB does not.
  const pairs = Object.entries(stored).map(([k, v]) => ({ k, v }))
  const current = { $objectToArray: '$$ROOT' }
  let room = maxDocumentBytes - commandBytes - BSON.calculateObjectSize(update)
  if (BSON.calculateObjectSize({ pairs }) <= room) {
    return { _id: stored._id, $expr: { $setEquals: [current, { $literal: pairs }] } }
  }
  room -= BSON.calculateObjectSize(filter)
  const compared = []
  for (const pair of pairs) {
    const size = BSON.calculateObjectSize({ pair })
    if (size <= room) {
      room -= size
      compared.push(pair)
    }
  }
  return { $and: [{ _id: stored._id, $expr: { $setIsSubset: [{ $literal: compared }, current] } }, filter] }
}

function checkSize(document: Stored): Stored {
  if (BSON.calculateObjectSize(document) >= maxDocumentBytes) {
    throw new BadRequest('The record is larger than the 16 MiB that MongoDB can hold')
  }
  return document
}

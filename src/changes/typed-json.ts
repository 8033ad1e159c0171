import { isDate, isUint8Array } from 'node:util/types'
import { hideFields } from '../model/secrecy'
import { clientView } from '../model/view'
import { isStream } from '../values/binary'
import { toJson } from '../values/json'
import { isList, isPlainObject, isRecord, type Class, type Fields } from '../values/records'

/** What JSON has no form for is `{ "$": [kind, value] }`. */
type Tag = [kind: string, value: unknown, hidden?: string[]]

const deepest = 200
const tagged = (...tag: Tag): { $: Tag } => ({ $: tag })

/** A value as plain JSON that keeps its types, and which of its fields are hidden. `model` is the service's own. */
export function pack(value: unknown, model: Class | undefined, depth = 0): unknown {
  if (typeof value === 'bigint') {
    return tagged('bigint', String(value))
  }
  if (typeof value === 'number' && !Number.isFinite(value)) {
    return tagged('number', String(value))
  }
  if (typeof value !== 'object' || value === null) {
    return value
  }
  if (isStream(value)) {
    return null
  }
  if (depth > deepest) {
    throw new Error(`A record has a cycle, or is nested more than ${deepest} deep`)
  }
  if (isList(value)) {
    return value.map((item) => pack(item, model, depth + 1))
  }
  if (isDate(value)) {
    return tagged('date', String(value.getTime()))
  }
  if (isUint8Array(value)) {
    return tagged('bytes', Buffer.from(value).toString('base64'))
  }
  const packed = (fields: object): Fields => mapValues(fields, (field) => pack(field, model, depth + 1))
  if (model && Object.getPrototypeOf(value) === model.prototype) {
    return tagged('model', packed(value))
  }
  if (typeof (value as Fields).toJSON === 'function') {
    return pack(JSON.parse(toJson(clientView(value, undefined))), model, depth + 1)
  }
  // The reader cannot know this class, so it is told what the class hides.
  const shown = isPlainObject(value) ? value : (clientView(value, undefined) as Fields)
  const hidden = shown === value ? [] : Object.keys(value).filter((key) => !Object.hasOwn(shown, key))
  return hidden.length > 0 || '$' in value ? tagged('record', packed({ ...value, ...shown }), hidden) : packed(shown)
}

/** The value that was packed. */
export function unpack(json: unknown, model: Class | undefined): unknown {
  if (isList(json)) {
    return json.map((item) => unpack(item, model))
  }
  if (!isRecord(json)) {
    return json
  }
  const unpacked = (fields: unknown): Fields => mapValues(fields as Fields, (field) => unpack(field, model))
  if (!('$' in json)) {
    return unpacked(json)
  }
  const [kind, value, hidden = []] = json.$ as Tag
  if (kind === 'bigint') {
    return BigInt(value as string)
  }
  if (kind === 'number') {
    return Number(value)
  }
  if (kind === 'date') {
    return new Date(Number(value))
  }
  if (kind === 'bytes') {
    return Buffer.from(value as string, 'base64')
  }
  if (kind === 'record' && hidden.length === 0) {
    return unpacked(value)
  }
  const type = kind === 'record' ? classHiding(hidden) : model
  if (!type || (kind !== 'record' && kind !== 'model')) {
    throw new Error(`A value of the kind '${kind}' cannot be read here`)
  }
  return Object.setPrototypeOf(unpacked(value), type.prototype as object)
}

function mapValues(fields: object, change: (field: unknown) => unknown): Fields {
  // A spread makes every key an own one, so that no assignment below reaches a prototype.
  const changed: Fields = { ...fields }
  for (const key in changed) {
    changed[key] = change(changed[key])
  }
  return changed
}

const hiding = new Map<string, Class>()
const mostClasses = 256

function classHiding(names: string[]): Class {
  const key = JSON.stringify(names)
  let type = hiding.get(key)
  if (!type) {
    if (hiding.size === mostClasses) {
      hiding.clear()
    }
    type = class {}
    hideFields(type, names)
    hiding.set(key, type)
  }
  return type
}

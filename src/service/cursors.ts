import { createCipheriv, createDecipheriv, createHmac, hash, randomBytes } from 'node:crypto'
import { isDate } from 'node:util/types'
import type { Position } from '../query/after'
import type { PositionKey, Scalar } from '../query/types'
import { isList } from '../values/records'

// A cursor is base64url of one byte for its form, and then:
// - plain: a checksum, and the position as JSON. It needs no key, so every instance can read it;
// - sealed: a nonce, the same JSON encrypted, and the tag. It is padded, so that its length says little of a value.

const forms = { plain: 1, sealed: 2 }
const checksumBytes = 8
const nonceBytes = 12
const tagBytes = 16
const paddedTo = 128

/** Seals cursors where the options have no secret. No other process can open those. */
const secretOfProcess = randomBytes(32).toString('hex')

/** A cursor, read. */
export interface Cursor {
  readonly position: Position
  readonly isSealed: boolean
}

/** A cursor that anyone can decode. */
export function plainCursor(position: Position): string {
  const json = Buffer.from(jsonOf(position))
  return Buffer.concat([Buffer.of(forms.plain), checksumOf(json), json]).toString('base64url')
}

/** A cursor that tells nothing, and that cannot be made or read without the secret. */
export function sealedCursor(position: Position, secret: string | undefined): string {
  const json = Buffer.from(jsonOf(position))
  const padding = Buffer.alloc(paddedTo - (json.length % paddedTo), ' ')
  const nonce = randomBytes(nonceBytes)
  const cipher = createCipheriv('aes-256-gcm', keyOf(secret, nonce), nonce)
  const encrypted = [cipher.update(json), cipher.update(padding), cipher.final(), cipher.getAuthTag()]
  return Buffer.concat([Buffer.of(forms.sealed), nonce, ...encrypted]).toString('base64url')
}

/** Reads a cursor of either form. Gives `undefined` for one that is damaged, or was sealed with another secret. */
export function parseCursor(text: unknown, secret: string | undefined): Cursor | undefined {
  const bytes = typeof text === 'string' ? Buffer.from(text, 'base64url') : undefined
  // Decoding passes over what is not base64.
  if (!bytes || bytes.toString('base64url') !== text) {
    return undefined
  }
  const isSealed = bytes[0] === forms.sealed
  if (!isSealed && bytes[0] !== forms.plain) {
    return undefined
  }
  try {
    const json = isSealed ? unsealed(bytes.subarray(1), secret) : checked(bytes.subarray(1))
    return { position: (JSON.parse(json.toString()) as unknown[][]).map(keyFrom), isSealed }
  } catch {
    return undefined
  }
}

/** What to log where a cursor had to be sealed with no secret in the options. */
export function unsharedCursorWarning(service: string): string {
  return `A cursor of ${service} holds a value that a client may not see, so it was sealed with a key that only this process has. It will be a 400 on another instance and after a restart. Set paginate: { cursor: { secret } }.`
}

function checksumOf(json: Buffer): Buffer {
  return hash('sha256', json, 'buffer').subarray(0, checksumBytes)
}

/** Each cursor has a key of its own, so that there is no limit to how many one secret may seal. */
function keyOf(secret: string | undefined, nonce: Buffer): Buffer {
  return createHmac('sha256', secret ?? secretOfProcess)
    .update('alula cursor')
    .update(nonce)
    .digest()
}

function checked(bytes: Buffer): Buffer {
  const json = bytes.subarray(checksumBytes)
  if (!checksumOf(json).equals(bytes.subarray(0, checksumBytes))) {
    throw new Error('The checksum differs')
  }
  return json
}

function unsealed(bytes: Buffer, secret: string | undefined): Buffer {
  const nonce = bytes.subarray(0, nonceBytes)
  const decipher = createDecipheriv('aes-256-gcm', keyOf(secret, nonce), nonce, { authTagLength: tagBytes })
  decipher.setAuthTag(bytes.subarray(-tagBytes))
  return Buffer.concat([decipher.update(bytes.subarray(nonceBytes, -tagBytes)), decipher.final()])
}

/** Each key is `[field, direction, value]`. A date is `[milliseconds]`, and a bigint `['digits']`. */
function jsonOf(position: Position): string {
  const encoded = (value: Scalar): unknown => {
    if (isDate(value)) {
      return [value.getTime()]
    }
    return typeof value === 'bigint' ? [String(value)] : value
  }
  return JSON.stringify(position.map(({ field, direction, value }) => [field, direction, encoded(value)]))
}

function keyFrom([field, direction, value]: unknown[]): PositionKey {
  if (typeof field !== 'string' || (direction !== 1 && direction !== -1)) {
    throw new Error('Not a sort key')
  }
  return { field, direction, value: valueFrom(value) }
}

function valueFrom(json: unknown): Scalar {
  if (json === null || typeof json === 'string' || typeof json === 'boolean' || Number.isFinite(json)) {
    return json as Scalar
  }
  const [inner] = isList(json) ? json : []
  if (typeof inner === 'string' && /^-?\d{1,1000}$/.test(inner)) {
    return BigInt(inner)
  }
  if (typeof inner === 'number' && !Number.isNaN(new Date(inner).getTime())) {
    return new Date(inner)
  }
  throw new Error('Not a value')
}

import { createHmac, timingSafeEqual } from 'node:crypto'

/** What a signature allows. */
export interface Grant {
  /** In whole seconds since 1970. */
  readonly expiresAt: number
  /** Whether the download may carry the file's name, which a rule or a hook may have kept from whoever asked. */
  readonly showsName: boolean
}

/** Signs with the file's own hidden key. So a signature fits no other file, and instances need no shared secret. */
export function sign(storageKey: string, { expiresAt, showsName }: Grant): string {
  const claims = `${expiresAt}.${showsName ? 1 : 0}`
  return `${claims}.${createHmac('sha256', storageKey).update(`content ${claims}`).digest('base64url')}`
}

/** What a signature says that it allows, or `undefined` if it is malformed or has expired. It may still be forged. */
export function claimedGrant(signature: string): Grant | undefined {
  const [, seconds, showsName] = /^([1-9]\d{0,15})\.([01])\.[\w-]{43}$/.exec(signature) ?? []
  const expiresAt = Number(seconds)
  return expiresAt * 1000 > Date.now() ? { expiresAt, showsName: showsName === '1' } : undefined
}

/** Whether a signature was made for this file and this grant. */
export function isSignedFor(signature: string, storageKey: string, grant: Grant): boolean {
  const given = Buffer.from(signature)
  const expected = Buffer.from(sign(storageKey, grant))
  return given.length === expected.length && timingSafeEqual(given, expected)
}

/** Lets whoever has it download one file for a short time, at `GET /:id/content?signature=…`. */
export interface FileSignature {
  /** It is safe in a URL as it is. */
  signature: string
  /** When it stops working. */
  expiresAt: Date
}

/** A signature that works for some seconds from now. */
export function newSignature(storageKey: string, seconds: number, showsName: boolean): FileSignature {
  const expiresAt = Math.ceil(Date.now() / 1000) + seconds
  return { signature: sign(storageKey, { expiresAt, showsName }), expiresAt: new Date(expiresAt * 1000) }
}

// Where things are below the folder or the S3 prefix. This is a stored format: what one version writes, the next must read.
import { createHash, randomBytes } from 'node:crypto'

/** Holds the bytes of each file. */
export const contentFolder = 'content'

/** A new key. It cannot be guessed, so it also serves as the file's signing secret. */
export function newStorageKey(): string {
  return randomBytes(16).toString('hex')
}

/** Whether a value has the form of a key. Nothing else may become part of a path. */
export function isStorageKey(value: unknown): value is string {
  return typeof value === 'string' && /^[0-9a-f]{32}$/.test(value)
}

/** Where a file's bytes are. They are spread over 256 folders, so that none grows too large. */
export function contentPath(key: string): string {
  return `${contentFolder}/${key.slice(0, 2)}/${key}`
}

/**
 * Holds an empty marker, named by its key, for each file that may have no record. Each service has a folder of its own,
 * since it knows only its own records.
 */
export function pendingFolder(servicePath: string): string {
  return `pending/${createHash('sha256').update(servicePath).digest('hex').slice(0, 16)}`
}

import { checkNames } from '../errors/names'
import type { ByteStore } from './byte-store'
import { FolderStore } from './folder-store'
import { isTypePattern } from './media-types'
import { mistakes } from './mistakes'
import { S3Store } from './s3-store'

/** Where in S3 the bytes are kept. */
export interface S3Options {
  /** Your `S3Client`, from `@aws-sdk/client-s3`. Alula never destroys it. */
  client: { send(...args: never[]): unknown }
  /** The bucket, which must exist. */
  bucket: string
  /** Goes before each object's key, such as `'attachments/'`. Default: none. */
  prefix?: string
}

/** What `FileService` takes. Give either `folder` or `s3`. */
export interface FileOptions {
  /** The folder that holds the bytes. It is made if need be. */
  folder?: string
  /** The S3 bucket that holds the bytes. */
  s3?: S3Options
  /** The size of the largest file. A larger one is a 413. Default: 100 MiB. */
  maxBytes?: number
  /** The media types that are taken, such as `['image/*', 'application/pdf']`. Any other is a 415. Default: all. */
  types?: readonly string[]
  /** How long a short-lived address works, in seconds. Default: 300. */
  signatureExpiresIn?: number
}

/** The options, checked and with their defaults. */
export interface FileSettings {
  readonly bytes: ByteStore
  readonly maxBytes: number
  readonly types: readonly string[]
  readonly signatureExpiresIn: number
}

/** Checks the options of the service with this name. */
export function settingsOf(options: FileOptions | undefined, name: string): FileSettings {
  checkNames(Object.keys(options ?? {}), ['folder', 's3', 'maxBytes', 'types', 'signatureExpiresIn'], name)
  const { folder, s3, maxBytes = 100 * 1024 * 1024, types = ['*/*'], signatureExpiresIn = 300 } = options ?? {}
  for (const [option, value] of Object.entries({ maxBytes, signatureExpiresIn })) {
    if (!Number.isSafeInteger(value) || value < 1) {
      throw mistakes.badFileService(name, `a whole number above 0 as ${option}`)
    }
  }
  if (!Array.isArray(types) || !types.every(isTypePattern)) {
    throw mistakes.badFileService(name, "a list of media types in lower case, such as ['image/*'], as types")
  }
  if (typeof folder === 'string' && folder !== '' && !s3) {
    return { bytes: new FolderStore(folder), maxBytes, types, signatureExpiresIn }
  }
  if (folder !== undefined || typeof s3?.client?.send !== 'function' || !s3.bucket) {
    throw mistakes.badFileService(name, 'one place for the bytes: either folder, or s3 with a client and a bucket')
  }
  checkNames(Object.keys(s3), ['client', 'bucket', 'prefix'], `The s3 option of ${name}`)
  return { bytes: new S3Store(s3.client, s3.bucket, s3.prefix ?? '', maxBytes), maxBytes, types, signatureExpiresIn }
}

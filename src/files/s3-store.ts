import { posix } from 'node:path'
import type { Readable } from 'node:stream'
import type { S3Client } from '@aws-sdk/client-s3'
import type { ByteRange, ByteStore, StoredObject } from './byte-store'
import { loadClientS3, loadLibStorage } from './peers'

// S3's own bounds on a multipart upload.
const smallestPartBytes = 5 * 1024 * 1024
const mostParts = 10_000

/** Keeps each object in an S3 bucket, through the user's own client. */
export class S3Store implements ByteStore {
  readonly #sdk = loadClientS3()
  readonly #libStorage = loadLibStorage()
  readonly #client: S3Client
  readonly #bucket: string
  readonly #prefix: string
  readonly #partBytes: number

  constructor(client: object, bucket: string, prefix: string, maxBytes: number) {
    this.#client = client as S3Client
    this.#bucket = bucket
    this.#prefix = prefix
    this.#partBytes = Math.max(smallestPartBytes, Math.ceil(maxBytes / mostParts))
  }

  async write(path: string, bytes: Readable): Promise<void> {
    const upload = new this.#libStorage.Upload({
      client: this.#client,
      params: { ...this.#objectAt(path), Body: bytes },
      partSize: this.#partBytes,
      // Each part that is on its way is held in memory.
      queueSize: 2,
    })
    await upload.done()
  }

  async read(path: string, range?: ByteRange): Promise<Readable | undefined> {
    const input = { ...this.#objectAt(path), Range: range && `bytes=${range.start}-${range.end}` }
    try {
      const { Body } = await this.#client.send(new this.#sdk.GetObjectCommand(input))
      return Body as Readable
    } catch (error) {
      if ((error as Error).name === 'NoSuchKey') {
        return undefined
      }
      throw error
    }
  }

  async delete(path: string): Promise<void> {
    await this.#client.send(new this.#sdk.DeleteObjectCommand(this.#objectAt(path)))
  }

  async abortWrites(path: string): Promise<void> {
    const { Bucket, Key } = this.#objectAt(path)
    const { Uploads = [] } = await this.#client.send(new this.#sdk.ListMultipartUploadsCommand({ Bucket, Prefix: Key }))
    for (const { UploadId } of Uploads) {
      await this.#client.send(new this.#sdk.AbortMultipartUploadCommand({ Bucket, Key, UploadId }))
    }
  }

  async *list(folder: string): AsyncIterable<StoredObject> {
    const { Bucket, Key: Prefix } = this.#objectAt(`${folder}/`)
    let ContinuationToken: string | undefined
    do {
      const page = await this.#client.send(new this.#sdk.ListObjectsV2Command({ Bucket, Prefix, ContinuationToken }))
      for (const { Key, LastModified } of page.Contents ?? []) {
        if (Key && LastModified) {
          yield { name: posix.basename(Key), modifiedAt: LastModified }
        }
      }
      ContinuationToken = page.NextContinuationToken
    } while (ContinuationToken)
  }

  #objectAt(path: string): { Bucket: string; Key: string } {
    return { Bucket: this.#bucket, Key: this.#prefix + path }
  }
}

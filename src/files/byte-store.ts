import type { Readable } from 'node:stream'

/** The first and the last byte to read. */
export interface ByteRange {
  readonly start: number
  readonly end: number
}

/** One stored object, as a listing gives it. */
export interface StoredObject {
  /** The last segment of its path. */
  readonly name: string
  readonly modifiedAt: Date
}

/** Keeps objects under paths such as `content/ab/ab12`. Every path is made by Alula, and never from a client's text. */
export interface ByteStore {
  /** Settles once the object would survive a crash. A failure may leave a part of it. */
  write(path: string, bytes: Readable): Promise<void>
  /** Gives `undefined` where there is no such object. */
  read(path: string, range?: ByteRange): Promise<Readable | undefined>
  /** Does nothing where there is no such object. */
  delete(path: string): Promise<void>
  /** Drops the parts of a write that never ended, where `delete` does not. */
  abortWrites?(path: string): Promise<void>
  /** Every object below a folder, at any depth. */
  list(folder: string): AsyncIterable<StoredObject>
}

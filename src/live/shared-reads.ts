import type { AppLimits } from '../call/limits'
import type { ChangeFeed } from '../changes/feed'
import type { Reader } from '../changes/read-set'
import type { ShareableRead } from '../changes/sharing'
import { keyOf } from './question-key'
import { SharedRead, type Room } from './shared-read'

/** How much one commit may work through. The answers past it are read again, which waits its turn in the queue. */
const mostFollowedBytes = 2 * 1024 * 1024

/** The reads that an app's live lists depend on. Each lasts as long as some list does. */
export class SharedReads implements Room {
  readonly #byKey = new Map<string, SharedRead<unknown>>()
  readonly #limits: AppLimits
  #bytes = 0
  #followedBytes = 0

  constructor(limits: AppLimits) {
    this.#limits = limits
  }

  /** Adds a reader to the read that answers a request, or gives `undefined` where no such read could stay current. */
  join<Answer>(request: ShareableRead<Answer>, reader: Reader, changes: ChangeFeed): SharedRead<Answer> | undefined {
    const key = keyOf(request)
    let read = this.#byKey.get(key) as SharedRead<Answer> | undefined
    if (!read) {
      read = new SharedRead(key, request, changes, this)
      if (!read.isWatched) {
        return undefined
      }
      this.#byKey.set(key, read as SharedRead<unknown>)
    }
    read.readers.add(reader)
    return read
  }

  leave(read: SharedRead<unknown>, reader: Reader): void {
    if (read.readers.delete(reader) && read.readers.size === 0) {
      read.close()
      this.#byKey.delete(read.key)
    }
  }

  /** Half of the room is kept for reads that several lists share, which gain most from it. */
  take(bytes: number, isShared: boolean): boolean {
    const { sharedReadBytes } = this.#limits
    if (this.#bytes + bytes > (isShared ? sharedReadBytes : sharedReadBytes / 2)) {
      return false
    }
    this.#bytes += bytes
    return true
  }

  giveBack(bytes: number): void {
    this.#bytes -= bytes
  }

  hasTimeFor(bytes: number): boolean {
    if (this.#followedBytes + bytes > mostFollowedBytes) {
      return false
    }
    if (this.#followedBytes === 0) {
      void Promise.resolve().then(() => {
        this.#followedBytes = 0
      })
    }
    this.#followedBytes += bytes
    return true
  }

  isWithinLimits(rows: number, bytes: number): boolean {
    const { resultRows, relatedRows, resultBytes } = this.#limits
    return rows <= Math.min(resultRows, relatedRows) && bytes <= resultBytes
  }
}

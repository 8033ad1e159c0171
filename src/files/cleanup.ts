import { Readable } from 'node:stream'
import type { FastifyBaseLogger } from 'fastify'
import type { ByteStore } from './byte-store'
import { contentFolder, contentPath, isStorageKey, pendingFolder } from './layout'
import type { StoredRecords } from './stored-records'

/** How old a sweep lets leftovers become, since another instance may still be working on younger ones. */
export const leftoverAgeMs = 24 * 60 * 60 * 1000
const keysPerQuery = 500
const deletesAtOnce = 16

/**
 * Deletes the bytes that no record names. The store is always asked first, so no hook, rollback or lost answer can
 * make it delete bytes that are in use. An upload is marked as pending until then, so a sweep finds what a crash leaves.
 */
export class Cleanup {
  readonly #bytes: ByteStore
  readonly #records: StoredRecords
  readonly #pendingFolder: string
  readonly #log: FastifyBaseLogger
  readonly #uploading = new Set<string>()
  readonly #background = new Set<Promise<void>>()
  /** The keys of removed records, which wait for their bytes to be deleted. */
  readonly #removed: string[] = []
  #isDeleting = false
  #isClosing = false

  constructor(bytes: ByteStore, records: StoredRecords, servicePath: string, log: FastifyBaseLogger) {
    this.#bytes = bytes
    this.#records = records
    this.#pendingFolder = pendingFolder(servicePath)
    this.#log = log
  }

  /** Call it before an upload's first byte is stored. */
  async beginUpload(key: string): Promise<void> {
    await this.#markPending(key)
    this.#uploading.add(key)
  }

  /** Deletes an upload's bytes unless a record names them. Where a record may yet appear, they are left to a sweep. */
  endUpload(key: string, mayYetBeWritten: boolean): Promise<void> {
    this.#uploading.delete(key)
    if (mayYetBeWritten) {
      return Promise.resolve()
    }
    return this.#inBackground(async () => {
      await this.#deleteUnused([key])
      await this.#unmark(key)
    })
  }

  /** Deletes the bytes of a record whose removal has been committed. */
  recordRemoved(key: string): void {
    this.#removed.push(key)
    if (!this.#isDeleting) {
      this.#isDeleting = true
      void this.#inBackground(() => this.#deleteRemoved())
    }
  }

  /** Settles the pending uploads that are old enough, and gives the number of those that had no record. */
  async sweepPending(ageMs: number): Promise<number> {
    let count = 0
    for await (const keys of this.#oldKeys(this.#pendingFolder, ageMs)) {
      const unused = await this.#deleteUnused(keys)
      await forEachKey(unused, (key) => this.#abortWrites(key))
      await forEachKey(keys, (key) => this.#unmark(key))
      count += unused.length
    }
    return count
  }

  /** Deletes all bytes that are old enough and have no record, and gives the number of files. */
  async sweepContent(ageMs: number): Promise<number> {
    let count = 0
    for await (const keys of this.#oldKeys(contentFolder, ageMs)) {
      count += (await this.#deleteUnused(keys)).length
    }
    return count
  }

  sweepInBackground(): void {
    void this.#inBackground(() => this.sweepPending(leftoverAgeMs))
  }

  /** Ends any sweep early, and waits for the deletes that are under way. */
  async close(): Promise<void> {
    this.#isClosing = true
    while (this.#background.size > 0) {
      await Promise.all(this.#background)
    }
  }

  async #deleteRemoved(): Promise<void> {
    // Lets the other records of a bulk remove join the first query.
    await Promise.resolve()
    while (this.#removed.length > 0) {
      const keys = this.#removed.splice(-keysPerQuery)
      try {
        await this.#deleteUnused(keys)
      } catch (err) {
        this.#log.error({ err }, 'The bytes of removed files could not be deleted')
        // A sweep tries again, if the markers can be written.
        await forEachKey(keys, (key) => this.#markPending(key)).catch(() => {})
      }
    }
    this.#isDeleting = false
  }

  async #deleteUnused(keys: readonly string[]): Promise<string[]> {
    const unused = await this.#records.unusedAmong(keys)
    await forEachKey(unused, (key) => this.#bytes.delete(contentPath(key)))
    return unused
  }

  /** Not every service that speaks S3, and not every policy, allows this. A refusal must not stop the sweep. */
  async #abortWrites(key: string): Promise<void> {
    try {
      await this.#bytes.abortWrites?.(contentPath(key))
    } catch (err) {
      this.#log.warn({ err }, 'The parts of an unfinished upload could not be dropped')
    }
  }

  async *#oldKeys(folder: string, ageMs: number): AsyncIterable<string[]> {
    const latest = Date.now() - ageMs
    const keys: string[] = []
    for await (const { name, modifiedAt } of this.#bytes.list(folder)) {
      if (this.#isClosing) {
        return
      }
      if (isStorageKey(name) && modifiedAt.getTime() <= latest && !this.#uploading.has(name)) {
        keys.push(name)
      }
      if (keys.length === keysPerQuery) {
        yield keys.splice(0)
      }
    }
    if (keys.length > 0) {
      yield keys
    }
  }

  #markPending(key: string): Promise<void> {
    return this.#bytes.write(`${this.#pendingFolder}/${key}`, Readable.from([]))
  }

  #unmark(key: string): Promise<void> {
    return this.#bytes.delete(`${this.#pendingFolder}/${key}`)
  }

  /** Runs work that closing waits for. It never rejects: the markers stay, so a later sweep tries again. */
  #inBackground(work: () => Promise<unknown>): Promise<void> {
    const done: Promise<void> = work()
      .catch((err: unknown) => this.#log.error({ err }, 'Unused files could not be cleaned up'))
      .then(() => {
        this.#background.delete(done)
      })
    this.#background.add(done)
    return done
  }
}

async function forEachKey(keys: readonly string[], work: (key: string) => Promise<void>): Promise<void> {
  for (let at = 0; at < keys.length; at += deletesAtOnce) {
    await Promise.all(keys.slice(at, at + deletesAtOnce).map(work))
  }
}

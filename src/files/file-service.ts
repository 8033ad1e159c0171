import type { Readable } from 'node:stream'
import { checkNames } from '../errors/names'
import { Store, TypedService, type Params } from '../index'
import { onMount, type PluginHost } from '../plugin'
import type { Awaitable } from '../values/awaitable'
import type { Class } from '../values/records'
import { Cleanup, leftoverAgeMs } from './cleanup'
import { openContent } from './download'
import { FileRecord, type NewFile } from './file-record'
import { fixedFields } from './fixed-fields'
import { isStorageKey } from './layout'
import { mistakes } from './mistakes'
import { multipartBody } from './multipart'
import { settingsOf, type FileOptions, type FileSettings } from './options'
import { contentIn, contentRoute, signatureRoute } from './routes'
import { newSignature, type FileSignature } from './signatures'
import { StoredRecords } from './stored-records'
import { Uploads } from './uploads'

const sweepEveryMs = 60 * 60 * 1000

/** What `sweep` takes. */
export interface SweepOptions {
  /** Leaves alone what is younger, in seconds, since another instance may be uploading it. Default: one day. */
  olderThan?: number
  /** Looks at every stored file, and not only at unfinished uploads. The folder or prefix must be this table's alone. */
  everything?: boolean
}

// Only the type of `create` differs. An override would make the service count as hand-written.
export interface FileService<Data extends FileRecord = FileRecord> {
  /** Stores the bytes in `file`, and adds their record. Call it on the hooked service. */
  create(data: NewFile<Data>, params?: Params): Awaitable<Data>
}

/**
 * Keeps files: their records in a store, and their bytes in a folder or in S3. `POST /` takes an upload, and
 * `GET /:id/content` gives the bytes.
 *
 * @example
 * app.use('/files', new FileService(FileRecord, new SqlService({ db, table: 'files' }), { folder: 'uploads' }))
 */
// eslint-disable-next-line @typescript-eslint/no-unsafe-declaration-merging -- the merged method is inherited
export class FileService<Data extends FileRecord = FileRecord> extends TypedService<Data> {
  readonly #settings: FileSettings
  readonly #records: StoredRecords
  /** One for each place where the service is mounted. */
  readonly #cleanups = new Set<Cleanup>()

  /** `model` is `FileRecord` or a class that extends it. The store's `upsert` option is turned off. */
  constructor(model: Class<Data>, store: object, options: FileOptions) {
    super(model, store)
    const { name } = new.target
    if ((model as Class) !== FileRecord && !(model?.prototype instanceof FileRecord)) {
      throw mistakes.badFileService(name, 'FileRecord, or a class that extends it, as its model')
    }
    if (!(store instanceof Store)) {
      throw mistakes.badFileService(name, 'a store for its records, such as a SqlService')
    }
    // An upsert would make a record that has no bytes.
    store.options = { ...store.options, upsert: false }
    this.#settings = settingsOf(options, name)
    this.#records = new StoredRecords(store as Store)
  }

  /** Starts a sweep in the background. An override must call it. */
  setup(): void {
    this.#cleanups.forEach((cleanup) => cleanup.sweepInBackground())
  }

  /**
   * The bytes of a record that server code has read.
   *
   * @example
   * const bytes = await files.contentOf(await files.read(id))
   */
  async contentOf(record: Data): Promise<Readable> {
    return openContent(this.#settings.bytes, contentIn(record).storageKey)
  }

  /** A signature for a record that server code has read. Whoever is given it can download the file until it expires. */
  signatureOf(record: Data): FileSignature {
    return newSignature(contentIn(record).storageKey, this.#settings.signatureExpiresIn, true)
  }

  /** Deletes bytes that have no record, and gives the number of files. With no options, it runs at start and each hour. */
  async sweep(options: SweepOptions = {}): Promise<number> {
    checkNames(Object.keys(options), ['olderThan', 'everything'], 'sweep()')
    const ageMs = options.olderThan === undefined ? leftoverAgeMs : options.olderThan * 1000
    let count = 0
    for (const cleanup of this.#cleanups) {
      count += await cleanup.sweepPending(ageMs)
      count += options.everything ? await cleanup.sweepContent(ageMs) : 0
    }
    return count
  }

  /** Attaches uploads, downloads and cleaning up to the app. */
  [onMount](host: PluginHost, path: string): void {
    const settings = this.#settings
    const records = this.#records
    const cleanup = new Cleanup(settings.bytes, records, path, host.app.log)
    const uploads = new Uploads(host, settings, cleanup)
    this.#cleanups.add(cleanup)

    host.extendService(path, (service, fieldFor) => {
      const forAllOnTable = fixedFields(service, fieldFor, records)
      if (service.path !== path) {
        return forAllOnTable
      }
      return {
        ...forAllOnTable,
        aroundCreate: (context, steps) => uploads.create(context, steps),
        streamedBody: multipartBody(host.limits),
        recordRoutes: [contentRoute(settings, records), signatureRoute(settings)],
      }
    })
    host.follow(path, (change) => {
      const key = change.op === 'remove' ? change.before?.storageKey : undefined
      if (isStorageKey(key)) {
        cleanup.recordRemoved(key)
      }
    })

    let sweeps: NodeJS.Timeout | undefined
    host.onStart(() => {
      sweeps = setInterval(() => cleanup.sweepInBackground(), sweepEveryMs).unref()
    })
    host.onClose(() => {
      clearInterval(sweeps)
      this.#cleanups.delete(cleanup)
      return cleanup.close()
    })
  }
}

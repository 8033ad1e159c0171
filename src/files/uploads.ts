import { Blob } from 'node:buffer'
import { Readable } from 'node:stream'
import { BadRequest, HttpError, MethodNotAllowed, PayloadTooLarge, Timeout, type HookContext } from '../index'
import type { CreateSteps, PluginHost } from '../plugin'
import { discardStream, holdStreamErrors } from '../values/binary'
import { isList, isRecord, type Fields } from '../values/records'
import { leftoverAgeMs, type Cleanup } from './cleanup'
import type { ContentFields } from './file-record'
import { rememberContent, without } from './fixed-fields'
import { contentPath, newStorageKey } from './layout'
import { acceptedType, unknownType } from './media-types'
import { IncomingFile, missingFile } from './multipart'
import type { FileSettings } from './options'

/** Bytes that have not been read yet, and what they say of themselves. */
interface Source {
  readonly chunks: AsyncIterable<Uint8Array | string> | Iterable<Uint8Array>
  readonly leastSize: number
  readonly name?: string | undefined
  readonly type?: string | undefined
}

/** Carries out a `create`: first the guards, then the bytes, and only then the record. */
export class Uploads {
  readonly #host: PluginHost
  readonly #settings: FileSettings
  readonly #cleanup: Cleanup

  constructor(host: PluginHost, settings: FileSettings, cleanup: Cleanup) {
    this.#host = host
    this.#settings = settings
    this.#cleanup = cleanup
  }

  async create(context: HookContext, steps: CreateSteps): Promise<void> {
    const given: unknown = context.data
    if (isList(given)) {
      throw new MethodNotAllowed('This service creates one file at a time')
    }
    const data = isRecord(given) ? given : {}
    holdStreamErrors(data.file)
    try {
      const source = sourceOf(data.file)
      context.data = { name: source.name, ...without(data, ['file', 'type', 'size', 'storageKey']) }
      const type = acceptedType(data.type ?? source.type ?? unknownType, this.#settings.types)
      const content = { type, size: 0, storageKey: newStorageKey() }
      await checkFirst(steps, content, source)
      this.#checkSize(source.leastSize)
      await this.#storeAndRun(context, steps, source, content)
    } finally {
      discardStream(data.file)
    }
  }

  async #storeAndRun(context: HookContext, steps: CreateSteps, source: Source, planned: ContentFields): Promise<void> {
    const key = planned.storageKey
    await this.#cleanup.beginUpload(key)
    try {
      const content = { ...planned, size: await this.#store(key, source) }
      rememberContent(context, content)
      await steps.run(content)
    } catch (error) {
      await this.#endUpload(key, isUnanswered(error))
      throw error
    }
    // Not awaited, so that the event follows the write at once.
    void this.#endUpload(key, false)
  }

  /** Inside a transaction the work is put off until that ends, and there is nothing to wait for. */
  #endUpload(key: string, mayYetBeWritten: boolean): Promise<void> | undefined {
    let ended: Promise<void> | undefined
    this.#host.afterTransaction((isInDoubt) => {
      ended = this.#cleanup.endUpload(key, mayYetBeWritten || isInDoubt)
    })
    return ended
  }

  /** Stores the bytes, and gives their number. */
  async #store(key: string, { chunks }: Source): Promise<number> {
    const startedAt = Date.now()
    const checkSize = (size: number): void => this.#checkSize(size)
    let size = 0
    let sourceFailure: unknown

    async function* counted(): AsyncIterable<Uint8Array> {
      try {
        for await (const chunk of chunks) {
          const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : chunk
          size += bytes.byteLength
          checkSize(size)
          yield bytes
        }
      } catch (error) {
        sourceFailure = error
        throw error
      }
    }

    const stream = Readable.from(counted(), { objectMode: false })
    try {
      await this.#settings.bytes.write(contentPath(key), stream)
    } catch (error) {
      // The AWS SDK throws another error in its place if it then fails to abort the upload.
      throw sourceFailure ?? error
    } finally {
      stream.destroy()
    }
    if (Date.now() - startedAt > leftoverAgeMs / 2) {
      throw new Timeout('The upload took so long that another instance may sweep it away')
    }
    return size
  }

  #checkSize(size: number): void {
    const { maxBytes } = this.#settings
    if (size > maxBytes) {
      throw new PayloadTooLarge(`The file is over this service's limit of ${maxBytes} bytes`)
    }
  }
}

function sourceOf(file: unknown): Source {
  if (ArrayBuffer.isView(file)) {
    return { chunks: [new Uint8Array(file.buffer, file.byteOffset, file.byteLength)], leastSize: file.byteLength }
  }
  if (file instanceof Blob) {
    const { name } = file as { name?: string }
    return { chunks: file.stream(), leastSize: file.size, name, type: file.type || undefined }
  }
  if (typeof file === 'object' && file !== null && Symbol.asyncIterator in file) {
    return { chunks: file as Source['chunks'], leastSize: file instanceof IncomingFile ? file.leastSize : 0 }
  }
  throw missingFile("A file needs its bytes. POST multipart/form-data with the part 'file', or on the server give file")
}

/** Runs the guards. A field that seems to be missing from a request may only be behind the file, so the refusal says that. */
async function checkFirst(steps: CreateSteps, content: ContentFields, { chunks, leastSize }: Source): Promise<void> {
  try {
    await steps.check({ ...content, size: Math.max(leastSize, 0) } satisfies Fields)
  } catch (error) {
    if (chunks instanceof IncomingFile && error instanceof BadRequest && error.errors) {
      error.message += ' (only the fields before the file are read)'
    }
    throw error
  }
}

/** Whether the database may have lost only its answer, and still be carrying the write out. */
function isUnanswered(error: unknown): boolean {
  return error instanceof HttpError && [408, 503, 504].includes(error.code)
}

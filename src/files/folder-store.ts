import { mkdir, open, opendir, rm, stat, writeFile } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import type { Readable } from 'node:stream'
import type { ByteRange, ByteStore, StoredObject } from './byte-store'

/** Keeps each object as a file below one folder. */
export class FolderStore implements ByteStore {
  readonly #root: string

  constructor(folder: string) {
    this.#root = resolve(folder)
  }

  async write(path: string, bytes: Readable): Promise<void> {
    const target = join(this.#root, path)
    await mkdir(dirname(target), { recursive: true })
    const file = await open(target, 'w')
    try {
      await writeFile(file, bytes)
      // The record is written next, and must not outlast the bytes if the power fails.
      await file.sync()
    } finally {
      await file.close()
    }
    await syncFolder(dirname(target))
  }

  async read(path: string, range?: ByteRange): Promise<Readable | undefined> {
    // A file that is open can be read to its end, even if it is deleted meanwhile.
    const file = await unlessMissing(open(join(this.#root, path)))
    return file?.createReadStream(range)
  }

  delete(path: string): Promise<void> {
    return rm(join(this.#root, path), { force: true })
  }

  async *list(folder: string): AsyncIterable<StoredObject> {
    const entries = await unlessMissing(opendir(join(this.#root, folder)))
    for await (const entry of entries ?? []) {
      const path = join(folder, entry.name)
      if (entry.isDirectory()) {
        yield* this.list(path)
        continue
      }
      const stats = await unlessMissing(stat(join(this.#root, path)))
      if (stats) {
        yield { name: entry.name, modifiedAt: stats.mtime }
      }
    }
  }
}

async function unlessMissing<Value>(pending: Promise<Value>): Promise<Value | undefined> {
  try {
    return await pending
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') {
      return undefined
    }
    throw error
  }
}

/** Makes a new file's name durable. Windows and some network file systems cannot sync a folder, so a failure is ignored. */
async function syncFolder(path: string): Promise<void> {
  const folder = await open(path).catch(() => undefined)
  await folder?.sync().catch(() => {})
  await folder?.close()
}

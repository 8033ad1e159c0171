import { readdirSync, utimesSync } from 'node:fs'
import { join } from 'node:path'
import { Access, Forbidden, MapService, Unavailable } from 'alula'
import { FileService } from 'alula/files'
import { SqlService, transaction, Transactional } from 'alula/sql'
import { kill, launchServer, scratchFolder } from '../support/processes'
import { eventually, until } from '../support/serve'
import { onEveryDatabase } from '../support/stores'
import { filePart, filesIn, formEnd, openUpload, postForm, serveFiles, type Attachment } from './support'

const file = Buffer.from('hello')

onEveryDatabase('files in transactions', ({ db, table }) => {
  const store = () => new SqlService({ db, table: table(), multi: true })

  test('a hook that rolls the record back takes the bytes too', async () => {
    @Transactional()
    class Files extends FileService<Attachment> {}
    const { upload, files, stored } = await serveFiles({ store: store(), Service: Files })
    files.hooks({ after: { create: () => Promise.reject(new Forbidden()) } })
    expect([(await upload()).status, stored(), await files.index()]).toEqual([403, [], []])
  })

  test('an outer transaction decides what becomes of the bytes', async () => {
    const { files, folder, stored, http } = await serveFiles({ store: store() })
    const undone = (work: () => Promise<unknown>) =>
      expect(transaction(db, () => work().then(() => Promise.reject(new Error('Undo'))))).rejects.toThrow('Undo')
    await undone(() => files.create({ file }))
    await transaction(db, () => undone(() => files.create({ file })))
    await eventually(() => expect(stored()).toEqual([]))

    const { id, storageKey } = await transaction(db, () => files.create({ file }))
    await eventually(() => expect(stored()).toEqual([storageKey]))
    await undone(() => files.remove(id))
    expect((await http('GET', `/files/${id}/content`)).body).toBe('hello')
    await transaction(db, async () => {
      await files.remove(id)
      await files.index()
      expect(filesIn(folder)).toEqual([storageKey])
    })
    await eventually(() => expect(stored()).toEqual([]))
  })

  test('no connection is held while bytes arrive, though a rule reads the database', async () => {
    const records = store()
    @Transactional()
    @Access({ create: async () => (await records.index()) !== undefined })
    class Files extends FileService<Attachment> {}
    const { url, folder, files } = await serveFiles({ store: records, Service: Files })
    // More than a pool has connections.
    const uploads = Array.from({ length: 24 }, () => openUpload(`${url}/files`))
    await until(() => filesIn(folder, 'content').length === 24)
    expect(await files.index()).toEqual([])
    uploads.forEach(({ upload }) => upload.end(formEnd))
    expect(await Promise.all(uploads.map(async ({ answer }) => (await answer).status))).toEqual(Array(24).fill(201))
  })
})

test('a bulk remove takes just its own bytes, and closing waits for that', async () => {
  const { files, stored, app } = await serveFiles()
  const kept = await files.create({ file, rank: 1 })
  await Promise.all(Array.from({ length: 60 }, () => files.create({ file, rank: 2 })))
  await files.remove(null, { query: { rank: 2, $select: ['name'] } })
  await app.close()
  expect(stored()).toEqual([kept.storageKey])
})

test('a sweep keeps bytes that have a record, even one that the store hides, and uploads under way', async () => {
  class Hiding extends MapService {
    index() {
      return []
    }
  }
  const { files, service, url, folder, http } = await serveFiles({ store: new Hiding() })
  const { id } = await files.create({ file })
  const { upload, answer } = openUpload(`${url}/files`)
  await until(() => filesIn(folder, 'content').length === 2)
  expect(await service.sweep({ olderThan: -1, everything: true })).toBe(0)
  upload.end(formEnd)
  expect((await http('GET', `/files/${(await answer).body.id}/content`)).body).toHaveLength(1000)
  expect((await http('GET', `/files/${id}/content`)).body).toBe('hello')
})

test('an app that starts on the wrong database deletes nothing, unless it is told to sweep everything', async () => {
  const first = await serveFiles()
  await first.files.create({ file })
  await first.app.close()
  const { service, stored } = await serveFiles({ folder: first.folder })
  expect([await service.sweep({ olderThan: -1 }), stored().length]).toEqual([0, 1])
  expect([await service.sweep({ olderThan: -1, everything: true }), stored()]).toEqual([1, []])
})

test('bytes whose write the database never answered are left to the sweep', async () => {
  const { files, service, folder, upload, stored } = await serveFiles()
  files.hooks({ before: { create: () => Promise.reject(new Unavailable()) } })
  expect([(await upload()).status, filesIn(folder, 'content').length]).toEqual([503, 1])
  expect([await service.sweep({ olderThan: -1 }), stored()]).toEqual([1, []])
})

test('what a killed process left is swept at a later start, once it is a day old', async () => {
  const FOLDER = scratchFolder()
  const bytes = join(FOLDER, 'bytes')
  const first = await launchServer('test/files/server.ts', { FOLDER })
  const { id } = (await postForm(`${first.url}/files`, [filePart()])).body
  await until(() => filesIn(bytes).length === 1)
  openUpload(`${first.url}/files`)
  openUpload(`${first.url}/files`)
  await until(() => filesIn(bytes, 'content').length === 3)
  await kill(first.child)

  const pending = join(bytes, 'pending', readdirSync(join(bytes, 'pending'))[0]!)
  const [old, young] = readdirSync(pending)
  const twoDaysAgo = new Date(Date.now() - 2 * 86_400_000)
  utimesSync(join(pending, old!), twoDaysAgo, twoDaysAgo)
  const { url } = await launchServer('test/files/server.ts', { FOLDER })
  await eventually(() => expect(readdirSync(pending)).toEqual([young]))
  expect(filesIn(bytes, 'content')).toHaveLength(2)
  expect(filesIn(bytes)).not.toContain(old)
  expect(await (await fetch(`${url}/files/${id}/content`)).text()).toBe('hello')
}, 90_000)

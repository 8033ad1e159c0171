import { execFileSync } from 'node:child_process'
import { createReadStream, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import multipart from '@fastify/multipart'
import { Access, Action, BadRequest, createApp, Forbidden, MapService, owner, TypedService } from 'alula'
import { FileRecord, FileService } from 'alula/files'
import { openapi } from 'alula/openapi'
import { scratchFolder } from '../support/processes'
import { eventually, gate, serve, until } from '../support/serve'
import { onEveryStore } from '../support/stores'
import {
  Attachment,
  filePart,
  filesIn,
  formEnd,
  formStart,
  formType,
  openUpload,
  postForm,
  serveFiles,
  type Part,
} from './support'

@Access(owner('userId'))
class OwnFiles extends FileService<Attachment> {}

onEveryStore('files', (make) => {
  test('a file is uploaded, listed, renamed, downloaded and removed with its bytes', async () => {
    const { upload, http, stored } = await serveFiles({ store: make({ timestamps: true }) })
    const { status, body } = await upload([
      ['rank', '7'],
      ['size', '1'],
      ['id', 'mine'],
      filePart('hello', '日本語.txt'),
    ])
    const record = { name: '日本語.txt', type: 'text/plain', size: 5, rank: 7 }
    const made = { id: expect.stringMatching(/^[\da-f-]{36}$/), createdAt: body.createdAt, updatedAt: body.updatedAt }
    expect([status, body]).toEqual([201, { ...record, ...made }])
    expect((await http('GET', '/files')).body).toEqual([body])
    expect((await http('PATCH', `/files/${body.id}`, { name: 'b.txt' })).body.name).toBe('b.txt')
    expect((await http('GET', `/files/${body.id}/content`)).body).toBe('hello')
    await eventually(() => expect(stored()).toHaveLength(1))
    await http('DELETE', `/files/${body.id}`)
    await eventually(() => expect(stored()).toEqual([]))
    expect((await http('GET', `/files/${body.id}/content`)).status).toBe(404)
  })

  test("no write makes a record name missing bytes, or another record's", async () => {
    const { files, http, socket } = await serveFiles({ store: make({ multi: true, upsert: true }) })
    const secret = await files.create({ file: Buffer.from('secret') })
    const { id } = await files.create({ file: Buffer.from('own'), type: 'text/plain' })
    const theft = { name: 'x', storageKey: secret.storageKey, size: 6, type: 'text/html' }
    files.hooks({
      before: {
        modify: ({ data }) => void Object.assign(data!, theft),
        update: ({ data }) => void Object.assign(data!, theft),
      },
    })
    const writes = [
      async () => (await http('PATCH', `/files/${id}`, theft)).body,
      async () => (await http('PUT', `/files/${id}`, theft)).body,
      () => files.modify(id, theft),
      () => files.update(id, theft),
      () => files.update(id, { name: 'x' }),
      async () => (await files.modify(null, theft, { query: { id } }))[0],
    ]
    for (const write of writes) {
      expect(await write()).toMatchObject({ size: 3, type: 'text/plain' })
      expect((await http('GET', `/files/${id}/content`)).body).toBe('own')
    }
    expect((await http('POST', '/files', theft)).status).toBe(400)
    expect((await http('POST', '/files', { ...theft, file: 'text' })).status).toBe(400)
    expect((await http('POST', '/files', [theft])).status).toBe(405)
    expect((await http('PUT', '/files/new', theft)).status).toBe(404)
    expect((await http('PATCH', '/files/new', theft)).status).toBe(404)
    expect((await (await socket()).call({ eventName: 'files::create', data: theft })).error.code).toBe(400)
    await expect(files.create(theft as never)).rejects.toMatchObject({ code: 400 })
    await expect(files.update('new', theft)).rejects.toMatchObject({ code: 404 })
    await expect(files.modify('new', theft)).rejects.toMatchObject({ code: 404 })
    expect(await files.index()).toHaveLength(2)
  })
})

describe('guards answer while the file is still arriving, and nothing is stored', () => {
  const ann = { 'x-user': 'ann' }
  test.each([
    ['middleware', {}, { ...ann, 'x-refuse': '1' }, 403],
    ['a rule', {}, {}, 401],
    ["a rule's scope", { userId: 'bob' }, ann, 403],
    ['the model', { caption: 'a' }, ann, 400],
    ['an unknown field', { colour: 'red' }, ann, 400],
    ['the type', { type: 'text/html' }, ann, 415],
    ['a malformed type', { type: 'text/plain\u00e9' }, ann, 415],
    ['the declared length', {}, { ...ann, 'content-length': '9000000' }, 413],
  ])('%s', async (_, fields, headers, status) => {
    const { url, folder } = await serveFiles({
      Service: OwnFiles,
      types: ['text/plain', 'image/*'],
      maxBytes: 5000,
      prepare: (app) => app.use((req) => !req.headers['x-refuse']),
    })
    expect((await openUpload(`${url}/files`, fields, headers).answer).status).toBe(status)
    // Not even a folder was made.
    expect(readdirSync(folder)).toEqual([])
  })
})

test('middleware and hooks run once, and see the fields', async () => {
  const seen: unknown[] = []
  const { upload, files } = await serveFiles({
    Service: OwnFiles,
    prepare: (app) => app.use(({ body }: any) => seen.push([body.name, body.caption]) > 0),
  })
  files.hooks({ before: { create: ({ data }) => void seen.push([data?.size, data?.userId]) } })
  await upload([['caption', 'abc'], filePart()], { 'x-user': 'ann' })
  expect(seen).toEqual([
    ['a.txt', 'abc'],
    [5, 'ann'],
  ])
})

test('rights that end during an upload refuse it', async () => {
  let isAllowed = true
  @Access(() => isAllowed)
  class Guarded extends FileService<Attachment> {}
  const { url, folder, stored } = await serveFiles({ Service: Guarded })
  const { upload, answer } = openUpload(`${url}/files`)
  await until(() => filesIn(folder, 'content').length === 1)
  isAllowed = false
  upload.end(formEnd)
  expect([(await answer).status, stored()]).toEqual([401, []])
})

const large = Buffer.alloc(3_000_000)
test.each<[string, Part[], number, RegExp]>([
  ['no file', [['caption', 'abc']], 400, /part 'file'/],
  ['no part', [], 400, /part 'file'|multipart/],
  ['a file under another name', [['photo', new Blob(['a']), 'a']], 400, /part 'file'/],
  ['two files', [filePart(), filePart()], 400, /one file/],
  ['two large files', [filePart(large), filePart(large.subarray(2_000_000))], 400, /one file/],
  ['a field after the file', [filePart(), ['caption', 'abc']], 400, /before the file/],
  ['a field after a large file', [filePart(large), ['caption', 'abc']], 400, /before the file/],
  ['a file that is one byte too large', [filePart(Buffer.alloc(3_000_001))], 413, /3000000 bytes/],
  ['a far larger file', [filePart(Buffer.alloc(30_000_000))], 413, /3000000 bytes/],
  ['large fields', [['a', 'x'.repeat(600_000)], ['b', 'x'.repeat(600_000)], filePart()], 413, /bodyBytes/],
  ['many fields', [...Array<Part>(1001).fill(['a', '']), filePart()], 413, /parts/],
  ['a prototype key', [['a[__proto__][b]', '1'], filePart()], 400, /__proto__/],
  ['a prototype name', [['__proto__', '1'], filePart()], 400, /multipart/],
  ['$json beside a field', [['$json', '{}'], ['rank', '1'], filePart()], 400, /alone/],
  ['broken $json', [['$json', '{'], filePart()], 400, /JSON/],
  ['a long name', [filePart('a', 'x'.repeat(256))], 400, /not valid|name/],
])('%s is refused, and leaves nothing', async (_, parts, status, message) => {
  const { upload, stored, files, logs } = await serveFiles({ maxBytes: 3_000_000 })
  const answer = await upload(parts)
  expect([answer.status, answer.body.message]).toEqual([status, expect.stringMatching(message)])
  expect([stored(), await files.index(), logs]).toEqual([[], [], []])
  expect((await upload([filePart(large)])).body.size).toBe(3_000_000)
})

test.each([
  ['no end', formType, formStart() + 'abc'],
  ['no boundary', 'multipart/form-data', formStart() + formEnd],
  ['noise', formType, 'noise'],
  ['a nameless field', formType, '--edge\r\nContent-Disposition: form-data\r\n\r\n1\r\n' + formStart() + formEnd],
  ['an empty file input', formType, formStart().replace('a.bin', '') + formEnd],
])('a body with %s is a 400', async (_, type, body) => {
  const { http, stored, logs } = await serveFiles()
  expect([(await http('POST', '/files', body, { 'content-type': type })).status, stored(), logs]).toEqual([400, [], []])
})

test('an empty file is a file', async () => {
  const { upload, http } = await serveFiles()
  const { body } = await upload([filePart('')])
  expect(body.size).toBe(0)
  expect(await http('GET', `/files/${body.id}/content`)).toMatchObject({ status: 200, body: '' })
})

test('an aborted upload leaves nothing', async () => {
  const { url, folder, stored, files, logs } = await serveFiles()
  const { upload } = openUpload(`${url}/files`)
  await until(() => filesIn(folder, 'content').length === 1)
  upload.destroy()
  await eventually(() => expect(stored()).toEqual([]))
  expect([await files.index(), logs]).toEqual([[], []])
})

test('an upload that is aborted while its guards run leaves nothing', async () => {
  const [reached, aborted] = [gate(), gate()]
  const wait = async (req: any) => {
    req.raw.raw.on('close', aborted.open)
    reached.open()
    await aborted.opened
    return true
  }
  const { url, app, stored } = await serveFiles({ prepare: (app) => app.use(wait) })
  const { upload } = openUpload(`${url}/files`)
  await reached.opened
  upload.destroy()
  await aborted.opened
  await app.close()
  expect(stored()).toEqual([])
})

test('bytes stay exactly when a failed call has left its record', async () => {
  const { upload, files, stored, http } = await serveFiles()
  const refuse = (name: string) => (context: any) => {
    if (context.data.name === name) {
      throw new Forbidden()
    }
  }
  files.hooks({ before: { create: refuse('before') }, after: { create: refuse('after') } })
  expect([(await upload([filePart('a', 'before')])).status, stored()]).toEqual([403, []])
  expect((await upload([filePart('b', 'after')])).status).toBe(403)
  expect((await http('GET', `/files/${(await files.findOne()).id}/content`)).body).toBe('b')
})

test('server code creates from bytes, a stream or a Blob, and reads the bytes back', async () => {
  const { files, stored, folder } = await serveFiles({ maxBytes: 10 })
  const sources = [Buffer.from('abc'), Readable.from(['a', 'bc']), new Blob(['abc']), new Blob(['abc']).stream()]
  for (const file of sources) {
    const record = await files.create({ file })
    expect(record).toMatchObject({ name: 'file', type: 'application/octet-stream', size: 3 })
    expect(await text(await files.contentOf(record))).toBe('abc')
  }
  const named = await files.create({ file: new File(['a'], 'a.png', { type: 'image/png' }) })
  expect(named).toMatchObject({ name: 'a.png', type: 'image/png' })
  await files.remove(null)

  await expect(files.create({ file: createReadStream(`${folder}/missing`) })).rejects.toMatchObject({ code: 'ENOENT' })
  await expect(files.create({ file: createReadStream(__filename) })).rejects.toMatchObject({ code: 413 })
  const unread = createReadStream(__filename)
  await expect(files.create({ file: unread, caption: 'a' })).rejects.toBeInstanceOf(BadRequest)
  expect(unread.destroyed).toBe(true)
  await eventually(() => expect(stored()).toEqual([]))
})

test('no other route takes multipart', async () => {
  class Files extends FileService<Attachment> {
    @Action() count() {
      return 1
    }
  }
  const { url, upload } = await serveFiles({
    Service: Files,
    prepare: (app) => app.use('/todos', new MapService()).post('/plain', () => 1),
  })
  const { id } = (await upload()).body
  for (const route of ['POST /todos', 'POST /plain', 'POST /files/count', `POST /files/${id}`, `PATCH /files/${id}`]) {
    const [verb, path] = route.split(' ')
    expect([route, (await postForm(url + path, [filePart()], {}, verb)).status]).toEqual([route, 415])
  }
  expect((await upload([filePart()], { 'x-service-method': 'count' })).status).toBe(415)
})

test('it works as a class under a path with a parameter, beside an app that has the multipart plugin', async () => {
  const folder = scratchFolder()
  class Files extends FileService<Attachment> {
    constructor() {
      super(Attachment, new MapService(), { folder })
    }
  }
  const app = createApp().use('/users/:userId/files', Files)
  await app.fastify.register(multipart)
  const { url, http } = await serve(app)
  const { body } = await postForm(`${url}/users/ann/files`, [filePart()])
  expect(body.userId).toBe('ann')
  expect((await http('GET', `/users/ann/files/${body.id}/content`)).body).toBe('hello')
  expect((await http('GET', `/users/bob/files/${body.id}/content`)).status).toBe(404)
})

test("another service on the files' store cannot see keys or make records, and its removes take the bytes", async () => {
  const store = new MapService()
  const { files, http, stored } = await serveFiles({
    store,
    prepare: (app) => app.use('/raw', new TypedService(Attachment, store)).use('/bare', store),
  })
  const { id, storageKey } = await files.create({ file: Buffer.from('a') })
  expect((await http('GET', `/bare/${id}`)).body).toEqual({
    id,
    name: 'file',
    size: 1,
    type: 'application/octet-stream',
  })
  expect((await http('POST', '/bare', { storageKey })).status).toBe(405)
  await http('DELETE', `/raw/${id}`)
  await eventually(() => expect(stored()).toEqual([]))
})

test('only the methods that are mounted have routes', async () => {
  const files = new FileService(FileRecord, new MapService(), { folder: scratchFolder() })
  const app = createApp().use('/files', files, { methods: ['index'] })
  const { url, http } = await serve(app)
  const record = await (app as any).service('files').create({ file: Buffer.from('a') })
  expect((await postForm(`${url}/files`, [filePart()])).status).toBe(415)
  expect(
    (await http('GET', `/files/${record.id}/content?signature=${files.signatureOf(record).signature}`)).status,
  ).toBe(404)
})

test('OpenAPI and the list of routes describe the upload, the content and the signature', async () => {
  const { http, app } = await serveFiles({ prepare: (app) => app.configure(openapi({ docs: false })) })
  const { body } = await http('GET', '/openapi.json')
  const document = join(scratchFolder(), 'openapi.json')
  writeFileSync(document, JSON.stringify(body))
  const verdict = execFileSync(process.execPath, ['node_modules/.bin/validate-api', document], { encoding: 'utf8' })
  expect(JSON.parse(verdict)).toEqual({ valid: true })
  const { content } = body.paths['/files'].post.requestBody
  expect(Object.keys(content)).toEqual(['multipart/form-data'])
  const { properties, required } = content['multipart/form-data'].schema
  expect([Object.keys(properties).sort(), Object.keys(properties).at(-1), required]).toEqual([
    ['caption', 'file', 'name', 'rank', 'userId'],
    'file',
    ['file'],
  ])
  expect(Object.keys(body.paths['/files/{id}/content'].get.responses)).toEqual(
    expect.arrayContaining(['200', '206', '404']),
  )
  expect(body.paths['/files/{id}/signature'].get.operationId).toBe('files.signature')
  expect(JSON.stringify(body)).not.toContain('storageKey')
  const read = app.describe().services[0]!.methods.find(({ name }) => name === 'read')
  expect(read?.routes).toEqual(['GET /files/:id', 'GET /files/:id/content', 'GET /files/:id/signature'])
})

test.each<[unknown, unknown, unknown, RegExp]>([
  [class {}, new MapService(), { folder: 'a' }, /extends it/],
  [FileRecord, {}, { folder: 'a' }, /a store/],
  [FileRecord, new MapService(), undefined, /either folder/],
  [FileRecord, new MapService(), { folder: 'a', s3: {} }, /either folder/],
  [FileRecord, new MapService(), { folder: 'a', maxBytes: '1mb' }, /maxBytes/],
  [FileRecord, new MapService(), { folder: 'a', types: ['png'] }, /media types/],
  [FileRecord, new MapService(), { folder: 'a', maxSize: 1 }, /ALULA_UNKNOWN_OPTION/],
])('wiring mistake %# names its cure', (model, store, options, message) => {
  expect(() => new FileService(model as never, store as never, options as never)).toThrow(message)
})

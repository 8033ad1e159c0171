import { randomBytes } from 'node:crypto'
import { Access, Forbidden, MapService, owner } from 'alula'
import { authentication } from 'alula/auth'
import { FileService } from 'alula/files'
import { eventually } from '../support/serve'
import { filePart, serveFiles, type Attachment } from './support'

@Access(owner('userId'))
class OwnFiles extends FileService<Attachment> {}

const ann = { 'x-user': 'ann' }

async function serveDigits() {
  const served = await serveFiles()
  const path = `/files/${(await served.upload([filePart('0123456789')])).body.id}/content`
  const get = (headers: Record<string, string> = {}, verb = 'GET') => served.http(verb, path, undefined, headers)
  return { get, etag: (await get()).headers.get('etag')! }
}

test('ranges', async () => {
  const { get } = await serveDigits()
  const cases = [
    ['bytes=2-4', 206, '234', 'bytes 2-4/10'],
    ['bytes=0-0', 206, '0', 'bytes 0-0/10'],
    ['bytes=7-', 206, '789', 'bytes 7-9/10'],
    ['bytes=-2', 206, '89', 'bytes 8-9/10'],
    ['bytes=-99', 206, '0123456789', 'bytes 0-9/10'],
    ['bytes=8-99999999999999999999', 206, '89', 'bytes 8-9/10'],
    ['bytes=10-', 416, expect.objectContaining({ code: 416 }), 'bytes */10'],
    ['bytes=-0', 416, expect.objectContaining({ code: 416 }), 'bytes */10'],
    ...['bytes=5-2', 'bytes=-', 'bytes=0-1,4-5', 'lines=1-2'].map((range) => [range, 200, '0123456789', null]),
  ]
  for (const expected of cases) {
    const { status, body, headers } = await get({ range: expected[0] })
    expect([expected[0], status, body, headers.get('content-range')]).toEqual(expected)
  }
})

test('conditions and HEAD', async () => {
  const { get, etag } = await serveDigits()
  const statusFor = async (headers: Record<string, string>) => (await get(headers)).status
  expect(await statusFor({ 'if-none-match': `"other", W/${etag}` })).toBe(304)
  expect(await statusFor({ 'if-none-match': '"other"' })).toBe(200)
  expect(await statusFor({ 'if-match': '"other"' })).toBe(412)
  expect(await statusFor({ 'if-match': etag })).toBe(200)
  expect(await statusFor({ range: 'bytes=1-2', 'if-range': etag })).toBe(206)
  expect(await statusFor({ range: 'bytes=1-2', 'if-range': `W/${etag}` })).toBe(200)
  expect(await statusFor({ range: 'bytes=99-', 'if-range': '"other"' })).toBe(200)
  const head = await get({}, 'HEAD')
  expect([head.status, head.body]).toEqual([200, ''])
  expect(Object.fromEntries(head.headers)).toMatchObject({
    etag,
    'content-length': '10',
    'accept-ranges': 'bytes',
    'cache-control': 'private, no-cache',
    'content-type': 'text/plain; charset=utf-8',
  })
})

test('a name is only ever text, and only passive types are shown', async () => {
  const { files, http } = await serveFiles()
  const headersFor = async (name: string, type: string) => {
    const { id } = await files.create({ file: Buffer.from('1'), name, type })
    const { headers } = await http('GET', `/files/${id}/content`)
    return [headers.get('content-type'), headers.get('content-disposition')]
  }
  expect(await headersFor('отчёт 😀.png', 'IMAGE/PNG; a=b')).toEqual([
    'image/png',
    `inline; filename="_____ _.png"; filename*=UTF-8''${encodeURIComponent('отчёт 😀.png')}`,
  ])
  expect(await headersFor('../a"\r\nX: 1;\u202e\'.pdf', 'application/pdf')).toEqual([
    'application/pdf',
    `attachment; filename=".._a___X: 1__'.pdf"; filename*=UTF-8''.._a%22__X%3A%201%3B_%27.pdf`,
  ])
  const attachment = expect.stringMatching(/^attachment/)
  for (const type of ['text/html', 'text/javascript', 'text/css', 'application/xhtml+xml', 'text/xml']) {
    expect(await headersFor('a', type)).toEqual(['application/octet-stream', attachment])
  }
  expect(await headersFor('a', 'image/svg+xml')).toEqual(['image/svg+xml', attachment])
})

test.each(['content', 'signature'])('the %s follows the middleware, rules and hooks of read', async (route) => {
  const { upload, http, files } = await serveFiles({
    Service: OwnFiles,
    prepare: (app) =>
      app.use((req, res) => (req.action === 'read' && req.headers['x-stop'] ? res.send('stopped') : true)),
  })
  files.hooks({
    after: {
      read(context) {
        if (context.params.headers?.['x-hook'] === 'throw') {
          throw new Forbidden()
        }
        if (context.params.headers?.['x-hook'] === 'replace') {
          context.result = { id: context.id } as never
        }
      },
    },
  })
  const { id } = (await upload([filePart()], ann)).body
  const get = (headers: object, query = '') => http('GET', `/files/${id}/${route}${query}`, undefined, { ...headers })
  const refused = [
    {},
    { 'x-user': 'bob', 'if-none-match': '*' },
    { ...ann, 'x-hook': 'throw' },
    { ...ann, 'x-hook': 'replace' },
  ]
  expect(await Promise.all(refused.map(async (headers) => (await get(headers)).status))).toEqual([401, 404, 403, 404])
  expect((await get({ ...ann, 'x-stop': '1' })).body).toBe('stopped')
  expect((await get(ann, '?$select[]=name')).status).toBe(200)
})

test('a name that the caller is not shown is in no header', async () => {
  const { upload, http, files } = await serveFiles()
  files.hooks({ after: { read: (context) => void (context.dispatch = {} as never) } })
  const { id } = (await upload()).body
  const { signature } = (await http('GET', `/files/${id}/signature`)).body
  for (const query of ['', `?signature=${signature}`]) {
    expect((await http('GET', `/files/${id}/content${query}`)).headers.get('content-disposition')).toBe('inline')
  }
})

test('a signature opens one file, on any instance, for a short time, and is no log-in', async () => {
  const store = new MapService()
  const logIn = (app: any) => app.use('/users', new MapService()).configure(authentication({ secret: 's'.repeat(32) }))
  const one = await serveFiles({ Service: OwnFiles, store, signatureExpiresIn: 60, prepare: logIn })
  const other = await serveFiles({ Service: OwnFiles, store, folder: one.folder })
  const { id } = (await one.upload([filePart('first')], ann)).body
  const second = (await one.upload([filePart('second')], ann)).body
  const { signature, expiresAt } = (await one.http('GET', `/files/${id}/signature`, undefined, ann)).body
  const open = (fileId: string, given: string) => other.http('GET', `/files/${fileId}/content?signature=${given}`)

  expect((await open(id, signature)).body).toBe('first')
  const later = signature.replace(/^\d+/, (seconds: string) => Number(seconds) + 1)
  const wrong = [
    [second.id, signature],
    ['missing', signature],
    [id, later],
    [id, signature.replace('.1.', '.0.')],
    [id, ''],
    [id, `${signature}&signature=1`],
  ]
  for (const [fileId, given] of wrong) {
    expect((await open(fileId, given)).body).toMatchObject({
      code: 403,
      message: expect.stringMatching(/not for this file/),
    })
  }
  for (const path of [`/files/${id}`, `/files/${id}/signature`]) {
    expect((await one.http('GET', `${path}?signature=${signature}`)).status).toBe(401)
    expect((await one.http('GET', path, undefined, { authorization: `Bearer ${signature}` })).status).toBe(401)
  }

  expect(Date.parse(expiresAt) - Date.now()).toBeLessThanOrEqual(61_000)
  const clock = jest.spyOn(Date, 'now').mockReturnValue(Date.parse(expiresAt))
  const expired = await open(id, signature).finally(() => clock.mockRestore())
  expect(expired.status).toBe(403)
  await one.files.remove(id)
  expect((await open(id, signature)).status).toBe(403)
})

test('a download that has begun outlasts a remove', async () => {
  const { files, url, stored } = await serveFiles()
  const bytes = randomBytes(20_000_000)
  const { id } = await files.create({ file: bytes })
  const response = await fetch(`${url}/files/${id}/content`)
  await files.remove(id)
  await eventually(() => expect(stored()).toEqual([]))
  expect(bytes.equals(Buffer.from(await response.arrayBuffer()))).toBe(true)
})

test('a download that a remove overtakes is a plain 404', async () => {
  const { files, http, stored } = await serveFiles()
  const { id } = await files.create({ file: Buffer.from('a') })
  async function removeNow() {
    await files.remove(id)
    await eventually(() => expect(stored()).toEqual([]))
  }
  files.hooks({ after: { read: removeNow } })
  const { body, headers } = await http('GET', `/files/${id}/content`)
  expect([body.code, headers.get('etag'), headers.get('content-disposition')]).toEqual([404, null, null])
})

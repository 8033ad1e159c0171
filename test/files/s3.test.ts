import { randomBytes } from 'node:crypto'
import { ListObjectsV2Command, PutObjectCommand, S3Client } from '@aws-sdk/client-s3'
import { atEnd, eventually, until } from '../support/serve'
import { s3Settings } from './s3-settings'
import { ownS3 } from './s3rver'
import { filePart, openUpload, serveFiles } from './support'

async function serveOnS3() {
  const client = new S3Client(s3Settings(await ownS3()))
  atEnd(() => client.destroy())
  const commands: { name: string; input: any }[] = []
  const stubs: Record<string, (input: any) => object> = {}
  let lastDelete: Promise<unknown> = Promise.resolve()
  client.middlewareStack.add(
    (next, { commandName = '' }) =>
      async (args) => {
        commands.push({ name: commandName, input: args.input })
        const stub = stubs[commandName]
        if (stub) {
          return { output: stub(args.input), response: {} } as never
        }
        if (commandName !== 'DeleteObjectCommand') {
          return next(args)
        }
        // s3rver fails where two deletes empty one of its folders at the same time.
        const deleted = lastDelete.then(() => next(args))
        lastDelete = deleted.catch(() => {})
        return deleted
      },
    { step: 'initialize' },
  )
  const keys = async () => {
    const { Contents = [] } = await client.send(new ListObjectsV2Command({ Bucket: 'files' }))
    return Contents.map(({ Key }) => Key)
  }
  const sent = (name: string) => commands.filter((one) => one.name === name).map(({ input }) => input)
  const served = await serveFiles({ s3: { client, bucket: 'files', prefix: 'app/' }, maxBytes: 12_000_000 })
  return { ...served, s3: client, keys, sent, stubs }
}

test('empty, small and multipart files pass through S3, with ranges, and go with their records', async () => {
  const { upload, url, files, keys, logs } = await serveOnS3()
  for (const size of [0, 100, 11_000_000]) {
    const bytes = randomBytes(size)
    const { id } = (await upload([filePart(bytes)])).body
    const get = async (headers = {}) =>
      Buffer.from(await (await fetch(`${url}/files/${id}/content`, { headers })).arrayBuffer())
    expect((await get()).equals(bytes)).toBe(true)
    if (size > 0) {
      expect(await get({ range: 'bytes=-10' })).toEqual(bytes.subarray(-10))
    }
  }
  const content = expect.stringMatching(/^app\/content\/(\w\w)\/\1\w{30}$/)
  await eventually(async () => expect(await keys()).toEqual([content, content, content]))
  await files.remove(null)
  await eventually(async () => expect(await keys()).toEqual([]))
  expect(logs).toEqual([])
})

test('a refused or aborted upload is aborted in S3 too', async () => {
  const { upload, url, keys, sent } = await serveOnS3()
  expect((await upload([filePart(Buffer.alloc(12_000_001))])).status).toBe(413)
  expect([await keys(), sent('AbortMultipartUploadCommand').length]).toEqual([[], 1])

  const open = openUpload(`${url}/files`)
  open.upload.write(Buffer.alloc(6_000_000))
  await until(() => sent('CreateMultipartUploadCommand').length === 2)
  open.upload.destroy()
  await eventually(async () => expect([await keys(), sent('AbortMultipartUploadCommand').length]).toEqual([[], 2]))
})

test('bytes that S3 failed to delete are swept later, with any unfinished parts', async () => {
  const { files, service, keys, stubs, sent, logs, s3 } = await serveOnS3()
  const { id, storageKey } = await files.create({ file: Buffer.from('a') })
  await eventually(async () => expect(await keys()).toHaveLength(1))
  stubs.DeleteObjectCommand = () => {
    throw new Error('S3 is down')
  }
  await files.remove(id)
  await eventually(async () => expect(await keys()).toHaveLength(2))
  expect(logs).toMatchObject([{ err: { message: 'S3 is down' } }])
  delete stubs.DeleteObjectCommand

  // s3rver has neither of these.
  stubs.ListMultipartUploadsCommand = ({ Prefix }) => ({ Uploads: [{ Key: Prefix, UploadId: 'left' }] })
  stubs.AbortMultipartUploadCommand = () => ({})
  await s3.send(new PutObjectCommand({ Bucket: 'files', Key: 'other/a', Body: 'a' }))
  expect([await service.sweep(), await service.sweep({ olderThan: 0, everything: true })]).toEqual([0, 1])
  expect(await keys()).toEqual(['other/a'])
  expect(sent('AbortMultipartUploadCommand')).toEqual([
    { Bucket: 'files', Key: expect.stringContaining(storageKey), UploadId: 'left' },
  ])
})

test('when S3 fails, an upload is a 500 with no record', async () => {
  const { upload, files, stubs, keys } = await serveOnS3()
  stubs.UploadPartCommand = () => {
    throw new Error('S3 is down')
  }
  expect((await upload([filePart(Buffer.alloc(11_000_000))])).status).toBe(500)
  expect([await files.index(), await keys()]).toEqual([[], []])
})

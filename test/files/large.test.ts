import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { get, request } from 'node:http'
import { json } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { launchServer, scratchFolder } from '../support/processes'
import { ownS3 } from './s3rver'
import { formEnd, formStart, formType } from './support'

// FILE_MEGABYTES=1024 gives the long run, which takes S3 too.
const megabytes = Number(process.env.FILE_MEGABYTES ?? 200)
const places = process.env.FILE_MEGABYTES ? ['a folder', 'S3'] : ['a folder']

test.each(places)(
  `${megabytes} MiB pass both ways through %s, and are never held`,
  async (place) => {
    const env = { FOLDER: scratchFolder(), ...(place === 'S3' && { S3_ENDPOINT: await ownS3() }) }
    const { url } = await launchServer('test/files/server.ts', env, ['--max-old-space-size=256'])
    const peak = async () => Number(await (await fetch(`${url}/peak-megabytes`)).text())
    const before = await peak()

    const sent = createHash('sha1')
    function* body() {
      const block = randomBytes(2 ** 20)
      yield formStart()
      for (let count = 0; count < megabytes; count++) {
        sent.update(block)
        yield block
      }
      yield formEnd
    }
    const upload = request(`${url}/files`, { method: 'POST', headers: { 'content-type': formType } })
    const [[created]] = await Promise.all([once(upload, 'response'), pipeline(body(), upload)])
    const { id, size } = (await json(created)) as any

    const received = createHash('sha1')
    const [download] = await once(get(`${url}/files/${id}/content`), 'response')
    for await (const chunk of download) {
      received.update(chunk)
    }
    expect([size, received.digest('hex')]).toEqual([megabytes * 2 ** 20, sent.digest('hex')])
    const after = await peak()
    if (process.env.FILE_MEGABYTES) {
      process.stderr.write(
        `Peak memory with ${place}: ${before.toFixed()} MiB at start, ${after.toFixed()} MiB at the end\n`,
      )
    }
    expect(after - before).toBeLessThan(place === 'S3' ? 250 : 130)
  },
  600_000,
)

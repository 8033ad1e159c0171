import { once } from 'node:events'
import { connect } from 'node:net'
import { launchServer } from '../support/processes'
import { atEnd, until } from '../support/serve'
import { onEveryDatabase } from '../support/stores'

onEveryDatabase('under a 256 MB heap', ({ url: DATABASE_URL, table }) => {
  test('large results and unread answers end neither the server nor the service of a second client', async () => {
    const env = { DATABASE_URL, TABLES: `${table()} ${table()}` }
    const { url, output } = await launchServer('test/faults/results-server.ts', env, ['--max-old-space-size=256'])
    const get = async (path: string): Promise<any> => (await fetch(url + path)).json()
    const besideSecondClient = async <Result>(work: Promise<Result>) => {
      let isDone = false
      void work.finally(() => (isDone = true)).catch(() => {})
      while (!isDone) {
        expect(await get('/rows?$limit=1')).toHaveLength(1)
      }
      return work
    }
    const thrice = (path: string) => besideSecondClient(Promise.all([path, path, path].map(get)))

    for (const { message } of await thrice('/rows')) {
      expect(message).toContain('resultRows limit of 100000')
    }
    for (const { message } of await thrice('/wide')) {
      expect(message).toContain('resultBytes limit')
    }
    expect((await thrice('/rows?$limit=100000')).map(({ length }) => length)).toEqual([100_000, 100_000, 100_000])

    /** Sends requests one behind another, and reads no answer. */
    const pipeline = async (request: string, count: number) => {
      const socket = connect(Number(new URL(url).port), '127.0.0.1').pause()
      atEnd(() => socket.destroy())
      await once(socket, 'connect')
      socket.on('error', () => {}).write(request.repeat(count))
    }
    const closedFor = (limit: string) => besideSecondClient(until(() => output().includes(`over the ${limit} limit`)))
    for (let connection = 0; connection < 4; connection++) {
      await pipeline('GET /page HTTP/1.1\r\nHost: a\r\n\r\n', 200)
    }
    await closedFor('unreadBytes')
    const post = (body: string) =>
      `POST /slow HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n${body}`
    await pipeline(post('{}'), 1000)
    await closedFor('callsPerSocket')
    await pipeline(post(JSON.stringify('x'.repeat(900_000))), 40)
    await closedFor('callBytesPerSocket')
  }, 180_000)
})

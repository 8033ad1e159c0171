import { execFileSync } from 'node:child_process'
import { chmodSync, existsSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { createApp, Field, health, TypedService } from 'alula'
import { connect, SqlService } from 'alula/sql'
import { needs } from '../support/needs'
import { freePort, kill, launch, scratchFolder } from '../support/processes'
import { atEnd, eventually, serve, until } from '../support/serve'
import { onEveryDatabase } from '../support/stores'
import { startServer } from './wires'

onEveryDatabase('kill -9 during concurrent writes', ({ url, table }) => {
  test('loses no acknowledged write, and leaves no bulk write half done', async () => {
    const env = { DATABASE_URL: url.replace(':memory:', join(scratchFolder(), 'db.sqlite')), TABLE: table() }
    const acknowledged = new Map<number, boolean>()
    let batches = 0
    for (let round = 1; round <= 2; round++) {
      const server = await startServer(env)
      const send = (method: string, search: string, data: unknown) =>
        fetch(`${server.url}/rows${search}`, {
          method,
          body: JSON.stringify(data),
          headers: { 'content-type': 'application/json' },
        }).then(
          ({ ok }) => ok,
          () => false,
        )
      const writers = Array.from({ length: 6 }, async () => {
        for (let size = ++batches; await send('POST', '', Array(40).fill({ size, done: false })); size = ++batches) {
          acknowledged.set(size, false)
          if (await send('PATCH', `?size=${size}`, { done: true })) {
            acknowledged.set(size, true)
          }
        }
      })
      await until(() => acknowledged.size >= round * 15)
      await kill(server.child)
      await Promise.all(writers)
    }
    const db = connect<any>(env.DATABASE_URL)
    atEnd(() => db.destroy())
    const rows = await db.selectFrom(env.TABLE).select(['size', 'done']).execute()
    for (let size = 1; size <= batches; size++) {
      const batch = rows.filter((row) => Number(row.size) === size)
      const done = batch.filter((row) => row.done).length
      expect(acknowledged.has(size) ? [40] : [0, 40]).toContain(batch.length)
      expect(acknowledged.get(size) ? [40] : [0, 40]).toContain(done)
    }
  }, 90_000)
})

const versions = '/usr/lib/postgresql'
const bin =
  existsSync(versions) &&
  readdirSync(versions)
    .map((name) => join(versions, name, 'bin'))
    .findLast((folder) => existsSync(join(folder, 'initdb')))

needs(`PostgreSQL's programs in ${versions}`, bin)('a database that restarts', () => {
  test('gives 503s, and then the app recovers by itself', async () => {
    const [folder, port] = [scratchFolder(), await freePort()]
    // PostgreSQL refuses to run as root.
    const idOf = (flag: string) => Number(execFileSync('id', [flag, 'postgres']))
    const as = { cwd: folder, ...(process.getuid!() === 0 && { uid: idOf('-u'), gid: idOf('-g') }) }
    chmodSync(folder, 0o777)
    execFileSync(
      `${bin}/initdb`,
      ['-D', 'data', '-U', 'test', '-A', 'trust', '--no-sync', '--no-locale', '-E', 'UTF8'],
      as,
    )
    const start = async () => {
      const { child } = await launch(
        `${bin}/postgres`,
        ['-D', 'data', '-p', String(port), '-h', '127.0.0.1', '-k', folder],
        /ready to accept/,
        {},
        as,
      )
      atEnd(() => kill(child, 'SIGQUIT'))
      return child
    }
    const postgres = await start()
    class Note {
      @Field({ type: String }) text!: string
    }
    const db = connect(`postgres://test@127.0.0.1:${port}/postgres`)
    atEnd(() => db.destroy())
    const app = createApp({ logger: false })
      .configure(health())
      .use('/notes', new TypedService(Note, new SqlService({ db, table: 'notes' })))
    const { http, client } = await serve(app)
    const statuses = async () =>
      (await Promise.all([http('GET', '/notes'), http('PUT', '/notes/a', { text: 'a' }), http('GET', '/health')])).map(
        ({ status }) => status,
      )
    expect(await statuses()).toEqual([200, 200, 200])
    const live = client().service('notes').live()

    const [during] = await Promise.all([statuses(), kill(postgres, 'SIGINT')])
    expect([during.filter((status) => status !== 200 && status !== 503), await statuses()]).toEqual([
      [],
      [503, 503, 503],
    ])
    await start()
    expect(await statuses()).toEqual([200, 200, 200])
    await http('POST', '/notes', { text: 'b' })
    await eventually(() => expect([live.getStatus(), live.getSnapshot().length]).toEqual(['live', 2]))
  }, 90_000)
})

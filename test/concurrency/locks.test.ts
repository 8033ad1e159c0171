import { createApp, Field, MapService, TypedService } from 'alula'
import { MongoService } from 'alula/mongo'
import { connect, SqlService, transaction, Transactional } from 'alula/sql'
import type { Kysely } from 'kysely'
import { rowLock } from '../../src/service/store-call'
import { mingoCollection } from '../support/mingo'
import { atEnd, gate, serve } from '../support/serve'
import { onEveryDatabase } from '../support/stores'

class Counter {
  @Field({ type: 'integer', index: true }) count = 0
}

async function counters(store: any) {
  const warnings: string[] = []
  const stream = { write: (line: string) => void warnings.push(JSON.parse(line).msg) }
  const app = createApp({ logger: { level: 'warn', stream } }).use('/counters', new TypedService(Counter, store))
  const served = await serve(app)
  const service: any = app.service('counters')
  await service.create({ id: 'a' })
  await service.create({ id: 'b' })
  return { service, warnings, ...served }
}

/** A transaction that begins on a database only if one is used. */
function inTransaction<Result>(work: () => Promise<Result>): Promise<Result> {
  class Runner {
    @Transactional()
    create() {
      return work()
    }
  }
  const app = createApp({ logger: false }).use('/runner', new Runner() as any)
  return (app.service('runner') as any).create({})
}

const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms))

function lockingSuite(make: () => any, run: <Result>(work: () => Promise<Result>) => Promise<Result>) {
  test.each([
    ['read', (service: any) => service.read('a', { lock: true })],
    ['readMany', async (service: any) => (await service.readMany(['a', 'b'], { lock: true }))[0]],
    [
      'index',
      async (service: any) =>
        (await service.index({ query: { id: { $lt: 'b' }, $sort: { count: -1 }, $limit: 1 }, lock: true }))[0],
    ],
  ])('fifty callers that each add one after a locked %s end at fifty', async (_name, read) => {
    const { service } = await counters(make())
    const addOne = async () => service.modify('a', { count: (await read(service)).count + 1 })
    await Promise.all(Array.from({ length: 50 }, () => run(addOne)))
    expect((await service.read('a')).count).toBe(50)
  })

  test('a plain write waits for the lock, which a rollback frees', async () => {
    const { service } = await counters(make())
    const [locked, mayEnd] = [gate(), gate()]
    const holder = run(async () => {
      await service.read('a', { lock: true })
      locked.open()
      await mayEnd.opened
      throw new Error('Changed my mind')
    })
    await locked.opened
    const write = service.modify('a', { count: 7 })
    expect(await Promise.race([write, pause(100).then(() => 'waiting')])).toBe('waiting')
    mayEnd.open()
    await expect(holder).rejects.toThrow('Changed my mind')
    expect((await write).count).toBe(7)
  })

  test('a lock outside a transaction is a plain read with one warning, also in work that outlives one', async () => {
    const { service, warnings } = await counters(make())
    const ended = gate()
    await run(() => service.read('a', { lock: true }))
    const { late } = await run(async () => ({ late: ended.opened.then(() => service.read('a', { lock: true })) }))
    expect(warnings).toEqual([])
    ended.open()
    expect(await late).toEqual({ id: 'a', count: 0 })
    expect(warnings).toHaveLength(1)
    expect(await service.index({ lock: true })).toHaveLength(2)
    expect(warnings).toEqual([expect.stringContaining('outside a transaction')])
  })

  test('a client cannot ask for a lock', async () => {
    const { http, socket } = await counters(make())
    expect((await http('GET', '/counters/a?lock=true')).status).toBe(400)
    const answer = await (await socket()).call({ eventName: 'counters::read', id: 'a', lock: true })
    expect(answer.data).toEqual({ id: 'a', count: 0 })
  })
}

function deadlockTest(make: () => any, run: <Result>(work: () => Promise<Result>) => Promise<Result>) {
  test('of two transactions that wait for each other, one is a 409', async () => {
    const { service } = await counters(make())
    const holds = { a: gate(), b: gate() }
    const cross = (first: 'a' | 'b', second: 'a' | 'b') =>
      run(async () => {
        await service.read(first, { lock: true })
        holds[first].open()
        await holds[second].opened
        await service.read(second, { lock: true })
        return 200
      }).catch((error) => error.code)
    expect((await Promise.all([cross('a', 'b'), cross('b', 'a')])).sort()).toEqual([200, 409])
  })
}

describe('locked reads in memory', () => {
  lockingSuite(() => new MapService(), inTransaction)
  deadlockTest(() => new MapService(), inTransaction)
})

onEveryDatabase('locked reads', ({ db, url, table }) => {
  const make = () => new SqlService({ db, table: table() })
  const run = <Result>(work: () => Promise<Result>) => transaction(db, work)
  lockingSuite(make, run)
  if (url.startsWith('sqlite')) {
    return
  }
  deadlockTest(make, run)

  test.each([{ lock: true }, { [rowLock]: 'shared' }])('a locked read sees past the snapshot', async (params) => {
    const { service } = await counters(make())
    const [hasRead, written] = [gate(), gate()]
    const seen = run(async () => {
      await service.read('a')
      hasRead.open()
      await written.opened
      return service.read('a', params)
    })
    await hasRead.opened
    await service.modify('a', { count: 3 })
    written.open()
    expect((await seen).count).toBe(3)
  })

  test('a shared lock lets others share it, and keeps the row from being removed', async () => {
    const { service } = await counters(make())
    const [locked, mayEnd] = [gate(), gate()]
    const holder = run(async () => {
      await service.read('a', { [rowLock]: 'shared' })
      locked.open()
      await mayEnd.opened
    })
    await locked.opened
    await run(() => service.read('a', { [rowLock]: 'shared' }))
    const removal = service.remove('a')
    expect(await Promise.race([removal, pause(100).then(() => 'waiting')])).toBe('waiting')
    mayEnd.open()
    await Promise.all([holder, removal])
  })
})

test('a store that has no locks reads plainly, and says so once', async () => {
  const { service, warnings } = await counters(new MongoService(mingoCollection('counters')))
  const db: Kysely<any> = connect('sqlite::memory:')
  atEnd(() => db.destroy())
  expect(await transaction(db, () => service.read('a', { lock: true }))).toEqual({ id: 'a', count: 0 })
  expect(await service.index({ lock: true })).toHaveLength(2)
  expect(warnings).toEqual([expect.stringContaining('no row locks')])
})

import { execFileSync } from 'node:child_process'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { bulkWrites } from './bulk-writes'
import { loggedWrites } from './logged-writes'
import { relatedStatements } from './relations'
import { start, type Contender } from './contender'
import * as inputs from './loads/inputs'
import { calls, closing, open, ownWrites, teamWrites } from './loads/sockets'
import { compare, spreadOf, task, type Load } from './measure'
import { number, range } from './report'
import { statementsAndMemory, tenfoldClients } from './shared-list'

/** Measures one thing, and says it in a few words. */
export type Probe = () => Promise<string>

/** The cost of a piece of work at one size, and at ten times that. */
function tenfold(
  of: string,
  size: number,
  load: (contender: Contender) => Load | Promise<Load>,
  server = 'growth',
): Probe {
  return async () => {
    const [large, small] = await compare(
      [size * 10, size].map((SIZE) => start(String(SIZE), server, { OF: of, SIZE: String(SIZE) })),
      load,
    )
    const time = ([rate]: number[]): string => (rate < 1000 ? `${number(1e3 / rate)} ms` : `${number(1e6 / rate)} µs`)
    return `${time(small.rate)}, then ${time(large.rate)}: ${range(small.ratio, '×')}`
  }
}

async function bytesPerSocket(file: string): Promise<number> {
  const server = await start(file, file, { SOCKETS: 'yes' })
  const first = await open(server, 1000)
  const before = await server.ask('memory')
  const more = await open(server, 5000)
  const bytes = ((await server.ask('memory')) - before) / more.length
  await server.stop().finally(closing([...first, ...more]))
  return bytes
}

/** The heap after a warm-up, and after the work. */
function heapAcross(work: (server: Contender, share: number) => Promise<void>): Probe {
  return async () => {
    const server = await start('Alula', 'alula')
    await work(server, 0.2)
    const before = await server.ask('memory')
    await work(server, 1)
    const sizes = [before, await server.ask('memory')].map((bytes) => `${number(bytes / 2 ** 20)} MiB`)
    await server.stop()
    return sizes.join(', then ')
  }
}

function typeCheckSeconds(services: number): number {
  const each = (line: (at: number) => string): string =>
    Array.from({ length: services }, (_, at) => line(at)).join('\n')
  const folder = mkdtempSync(join(__dirname, 'types-'))
  try {
    writeFileSync(
      join(folder, 'app.ts'),
      `import { createApp, MapService } from 'alula'
      import { createClient } from 'alula/client'
      ${each((at) => `class M${at} { id!: string; text${at}!: string; done!: boolean; priority!: number; at!: Date }`)}
      ${each((at) => `class S${at} extends MapService<M${at}> { archive(data: { before: Date }) { return data } }`)}
      const app = createApp()${each((at) => `.use('/s${at}', S${at})`)}
      const client = createClient<typeof app>({ url: '' })
      ${each((at) => `void client.service('s${at}').create({ done: true }).then((row) => row.text${at}.length)`)}
      ${each((at) => `client.service('s${at}').live({ query: { text${at}: 'a' } })`)}`,
    )
    const times = [0, 1, 2].map(() => {
      const began = performance.now()
      const flags = ['--ignoreConfig', '--noEmit', '--strict', '--skipLibCheck', '--module', 'node20']
      execFileSync(
        process.execPath,
        [join(__dirname, '../../node_modules/typescript/bin/tsc'), ...flags, join(folder, 'app.ts')],
        {
          stdio: 'inherit',
        },
      )
      return (performance.now() - began) / 1000
    })
    return spreadOf(times)[0]
  } finally {
    rmSync(folder, { recursive: true })
  }
}

const { POSTGRES_URL } = process.env

export const probes: Record<string, Probe> = {
  'One write among 1,000 and 10,000 users, each with a scope and a live list': tenfold('users', 1000, ownWrites),
  'One write under `member`, among 1,000 and 10,000 users in teams of 10': tenfold('members', 1000, (contender) =>
    teamWrites(contender, Number(contender.name), 10),
  ),
  'One write under `member`, among 1,000 users in teams of 10 and of 100': tenfold('teamSize', 10, (contender) =>
    teamWrites(contender, 1000, Number(contender.name)),
  ),
  ...(POSTGRES_URL && {
    'One write to a top 20 that 1,000 and 10,000 users watch': () => tenfoldClients(POSTGRES_URL),
    'Statements and memory of 1,000 users on one top 20': () => statementsAndMemory(POSTGRES_URL),
  }),
  ...(POSTGRES_URL && {
    'One write under `parent` on PostgreSQL, among 1,000 and 10,000 users in teams of 10': tenfold(
      'parents',
      1000,
      (contender) => teamWrites(contender, Number(contender.name), 10),
    ),
    'One write under `parent` on PostgreSQL, among 1,000 users in teams of 10 and of 100': tenfold(
      'parentTeamSize',
      10,
      (contender) => teamWrites(contender, 1000, Number(contender.name)),
    ),
    'Relations on PostgreSQL: 20 rows with a parent, a count and their 3 newest children, of 10,000 and 100,000': () =>
      relatedStatements(POSTGRES_URL, 'includes'),
    'Relations on PostgreSQL: a filter that matches 10,000 and 100,000 related rows': () =>
      relatedStatements(POSTGRES_URL, 'filter'),
  }),
  '`MapService.read` among 100,000 and 1,000,000 records': tenfold('records', 100_000, task('read', 50_000)),
  '`MapService.index` of 25 among as many': tenfold('records', 100_000, task('index', 5000)),
  ...(POSTGRES_URL && { 'Bulk writes of 2,000 and 20,000 rows on PostgreSQL': () => bulkWrites(POSTGRES_URL, 2000) }),
  'Writes without and with `sqlEvents`, on SQLite': () => loggedWrites(),
  ...(POSTGRES_URL && { 'Writes without and with `sqlEvents`, on PostgreSQL': () => loggedWrites(POSTGRES_URL) }),
  'Start-up with 50 and 500 services': tenfold('services', 50, (contender) => ({
    ...task('start', 1)(contender),
    slices: 1,
  })),
  'Input: a JSON body of 3,000 and 30,000 keys': tenfold('input', 3000, inputs.jsonBody, 'inputs'),
  'Input: a form of 200 and 2,000 keys': tenfold('input', 200, inputs.form, 'inputs'),
  'Input: a bulk create of 200 and 2,000 records': tenfold('input', 200, inputs.bulkCreate, 'inputs'),
  'Input: an `$in` of 200 and 2,000 ids': tenfold('input', 200, inputs.longIn, 'inputs'),
  'Input: an `$or` of 2 and 20 patterns, over 2,000 rows': tenfold('input', 2, inputs.orOfPatterns, 'inputs'),
  'Input: a `$like` on 90,000 and 900,000 characters': tenfold('text', 90_000, inputs.likeOnLongText, 'inputs'),
  'Input: an unpaginated result of 2,000 and 20,000 rows': tenfold('rows', 2000, inputs.wholeResult, 'inputs'),
  'Input: a change to a live list of 2,000 and 20,000 rows': tenfold('rows', 2000, inputs.liveRows, 'inputs'),
  'Input: a GraphQL document of 200 and 2,000 values': tenfold('input', 200, inputs.graphqlDocument, 'inputs'),
  'Type-checking an app and its client, with 1 and 100 services': () =>
    Promise.resolve([1, 100].map((services) => `${number(typeCheckSeconds(services))} s`).join(', then ')),
  'Heap and buffers of an idle socket, on bare @fastify/websocket and on Alula': async () => {
    const [bare, alula] = [await bytesPerSocket('fastify'), await bytesPerSocket('alula')]
    return `${number(bare)} B, and ${number(alula)} B: ${number(alula / bare)}×`
  },
  'The heap before and after a million socket calls': heapAcross(async (server, share) => {
    const load = await calls(server)
    for (let done = 0; done < share * 1e6;) {
      done += (await load.run(500)).work
    }
    load.close!()
  }),
  'The heap before and after 50,000 connects, each with a subscription': heapAcross(async (server, share) => {
    for (let done = 0; done < share * 50_000; done += 500) {
      const lines = await open(server, 500)
      await Promise.all(
        lines.map((line) => line.call((ref) => `{"ref":${ref},"type":"subscribe","eventName":"todos::index"}`)),
      )
      // A reset frees the port at once.
      for (const { ws } of lines) {
        ;(ws as unknown as { _socket: { resetAndDestroy(): void } })._socket.resetAndDestroy()
      }
    }
  }),
}

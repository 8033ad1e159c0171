import type { Contender } from './contender'

/** What one stretch of load got done, and how long each piece took in milliseconds. */
export interface Stretch {
  readonly work: number
  readonly latencies: number[]
}

/** Puts load on one contender, for a time. */
export interface Load {
  run(ms: number): Promise<Stretch>
  close?(): void
}

/** A median, and the lowest and highest round. */
export type Spread = [median: number, low: number, high: number]

/** One contender under one load. */
export interface Figure {
  readonly name: string
  /** Work for each second of the server's CPU time. */
  readonly rate: Spread
  /** Against the first contender, round by round. */
  readonly ratio: Spread
  readonly p99: number | undefined
}

export const rounds = Number(process.env.ROUNDS ?? 21)
export const roundMs = 400
const warmUpMs = 3000

export function spreadOf(values: number[]): Spread {
  const sorted = values.toSorted((a, b) => a - b)
  return [sorted[sorted.length >> 1], sorted[0], sorted.at(-1)!]
}

/** Runs the contenders in turn, round after round, so that a slow spell of the machine falls on all alike. Then stops them. */
export async function compare(
  starting: Promise<Contender>[],
  loadFor: (contender: Contender) => Load | Promise<Load>,
): Promise<Figure[]> {
  const contenders = await Promise.all(starting)
  const entries = []
  for (const contender of contenders)
    entries.push({ contender, load: await loadFor(contender), rates: [] as number[], p99s: [] as number[] })
  for (const { load } of entries) await load.run(warmUpMs)
  for (let round = 0; round < rounds; round++) {
    for (const { contender, load, rates, p99s } of round % 2 ? entries.toReversed() : entries) {
      const before = await contender.ask('cpu')
      const { work, latencies } = await load.run(roundMs)
      rates.push(work / ((await contender.ask('cpu')) - before))
      if (latencies.length > 0) p99s.push(Float64Array.from(latencies).sort()[Math.floor(latencies.length * 0.99)])
    }
  }
  for (const { load, contender } of entries) await contender.stop().finally(() => load.close?.())
  const [{ rates: baseline }] = entries
  return entries.map(({ contender: { name }, rates, p99s }) => ({
    name,
    rate: spreadOf(rates),
    ratio: spreadOf(rates.map((rate, round) => rate / baseline[round])),
    p99: p99s.length > 0 ? spreadOf(p99s)[0] : undefined,
  }))
}

/** Load that the contender makes for itself, `count` pieces at a time. */
export function task(name: string, count: number): (contender: Contender) => Load {
  return (contender) => ({
    async run(ms) {
      let work = 0
      for (const end = performance.now() + ms; performance.now() < end; work += count) await contender.ask(name, count)
      return { work, latencies: [] }
    },
  })
}

/** Keeps one piece of work in flight for each worker until the time is up. A piece may count as several. */
export async function keepBusy(workers: (() => Promise<unknown>)[], ms: number, weight = 1): Promise<Stretch> {
  const latencies: number[] = []
  const end = performance.now() + ms
  await Promise.all(
    workers.map(async (piece) => {
      for (let began = performance.now(); began < end;) {
        await piece()
        latencies.push(-began + (began = performance.now()))
      }
    }),
  )
  return { work: latencies.length * weight, latencies }
}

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
  /** How many turns a round is cut into. Default: twelve. */
  readonly slices?: number
  /** Warms up for less time, and runs three rounds at most. */
  readonly isBrief?: boolean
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

export const rounds = Number(process.env.ROUNDS ?? 9)
export const roundMs = 1200
const warmUpMs = 3000
const brief = { rounds: Math.min(rounds, 3), warmUpMs: 750 }

export function spreadOf(values: number[]): Spread {
  const sorted = values.toSorted((a, b) => a - b)
  return [sorted[sorted.length >> 1], sorted[0], sorted.at(-1)!]
}

/** Runs the contenders in short turns, so that a slow spell of the machine falls on all alike. Then stops them. */
export async function compare(
  starting: Promise<Contender>[],
  loadFor: (contender: Contender) => Load | Promise<Load>,
): Promise<Figure[]> {
  const contenders = await Promise.all(starting)
  const entries = []
  for (const contender of contenders) {
    entries.push({ contender, load: await loadFor(contender), rates: [] as number[], p99s: [] as number[] })
  }
  for (const { load } of entries) {
    await load.run(load.isBrief ? brief.warmUpMs : warmUpMs)
  }
  const { slices = 12, isBrief } = entries[0].load
  for (let round = 0; round < (isBrief ? brief.rounds : rounds); round++) {
    const tallies = await Promise.all(
      entries.map(async (entry) => ({
        ...entry,
        before: await entry.contender.ask('cpu'),
        stretches: [] as Stretch[],
      })),
    )
    for (let slice = 0; slice < slices; slice++) {
      for (const { load, stretches } of (round + slice) % 2 ? tallies.toReversed() : tallies) {
        stretches.push(await load.run(roundMs / slices))
      }
    }
    for (const { contender, before, stretches, rates, p99s } of tallies) {
      rates.push(stretches.reduce((sum, { work }) => sum + work, 0) / ((await contender.ask('cpu')) - before))
      const latencies = Float64Array.from(stretches.flatMap((stretch) => stretch.latencies)).sort()
      if (latencies.length > 0) {
        p99s.push(latencies[Math.floor(latencies.length * 0.99)])
      }
    }
  }
  for (const { load, contender } of entries) {
    await (load.close?.(), contender.stop())
  }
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
      for (const end = performance.now() + ms; performance.now() < end; work += count) {
        await contender.ask(name, count)
      }
      return { work, latencies: [] }
    },
  })
}

/** Keeps one piece of work in flight for each worker until the time is up. A piece may count as several. */
export async function keepBusy(workers: (() => Promise<unknown>)[], ms: number, weight = 1): Promise<Stretch> {
  const latencies: number[] = []
  const end = performance.now() + ms
  // Kept awake, or the server would be charged for waking this process, and the more so the slower it is.
  let awake = setImmediate(function again() {
    awake = setImmediate(again)
  })
  await Promise.all(
    workers.map(async (piece) => {
      for (let began = performance.now(); began < end;) {
        await piece()
        latencies.push(-began + (began = performance.now()))
      }
    }),
  )
  clearImmediate(awake)
  return { work: latencies.length * weight, latencies }
}

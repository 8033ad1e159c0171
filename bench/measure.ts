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
  /** Default: three seconds. A slow load needs longer, until V8 has optimised its code. */
  readonly warmUpMs?: number
  /** Warms up for less time, and runs three rounds at most. */
  readonly isBrief?: boolean
  /** Counts work by the clock, so that a database's time counts too, and not by the server's CPU time. */
  readonly isByClock?: boolean
}

/** A median, and the lowest and highest round. */
export type Spread = [median: number, low: number, high: number]

/** One contender under one load. */
export interface Figure {
  readonly name: string
  /** Work for each second: of the server's CPU time, unless the load goes by the clock. */
  readonly rate: Spread
  /** Against the first contender, round by round. */
  readonly ratio: Spread
  readonly p99: number | undefined
}

/** One load. The first contender is the one that the others are measured against. */
export type Race = () => Promise<Figure[]>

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
  const started = await Promise.all(starting)
  const contenders = started.splice(0, process.env.ONLY_TWO ? 2 : Infinity)
  await Promise.all(started.map((other) => other.stop()))
  const entries = []
  for (const contender of contenders) {
    entries.push({ contender, load: await loadFor(contender), rates: [] as number[], p99s: [] as number[] })
  }
  for (const { load } of entries) {
    await load.run(load.isBrief ? brief.warmUpMs : (load.warmUpMs ?? warmUpMs))
  }
  const { slices = 12, isBrief, isByClock } = entries[0].load
  for (let round = 0; round < (isBrief ? brief.rounds : rounds); round++) {
    const tallies = await Promise.all(
      entries.map(async (entry) => ({
        ...entry,
        before: await entry.contender.ask('cpu'),
        stretches: [] as (Stretch & { seconds: number })[],
      })),
    )
    for (let slice = 0; slice < slices; slice++) {
      for (const { load, stretches } of (round + slice) % 2 ? tallies.toReversed() : tallies) {
        const began = performance.now()
        const stretch = await load.run(roundMs / slices)
        stretches.push({ ...stretch, seconds: (performance.now() - began) / 1000 })
      }
    }
    for (const { contender, before, stretches, rates, p99s } of tallies) {
      const total = (of: 'work' | 'seconds'): number => stretches.reduce((sum, stretch) => sum + stretch[of], 0)
      rates.push(total('work') / (isByClock ? total('seconds') : (await contender.ask('cpu')) - before))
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
export async function inTurns(workers: (() => Promise<unknown>)[], ms: number, weight = 1): Promise<Stretch> {
  const latencies: number[] = []
  const end = performance.now() + ms
  await Promise.all(
    workers.map(async (piece) => {
      for (let began = performance.now(); began < end;) {
        await piece()
        const ended = performance.now()
        latencies.push(ended - began)
        began = ended
      }
    }),
  )
  return { work: latencies.length * weight, latencies }
}

/** The same, with this process kept awake. Otherwise the server's CPU time would include waking it. */
export async function keepBusy(...args: Parameters<typeof inTurns>): Promise<Stretch> {
  let awake = setImmediate(function again() {
    awake = setImmediate(again)
  })
  const stretch = await inTurns(...args)
  clearImmediate(awake)
  return stretch
}

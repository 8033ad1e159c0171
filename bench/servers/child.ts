import { setTimeout as sleep } from 'node:timers/promises'
import type { AddressInfo, Server } from 'node:net'
import { counts } from './work'

/** What the parent may ask of any child. */
const common = {
  cpu(): number {
    const { user, system } = process.cpuUsage()
    return (user + system) / 1e6
  },
  hooksRan: (): number => Math.min(counts.begun, counts.answered, counts.ended),
  async memory(): Promise<number> {
    for (let pass = 0; pass < 3; pass++) {
      await sleep(50).then(() => gc!())
    }
    const { heapUsed, external } = process.memoryUsage()
    return heapUsed + external
  },
}

/** Tells the parent that this process is ready, answers its questions, and ends with it. */
export function ready(
  server: Pick<Server, 'address'> | undefined,
  tasks: Record<string, (count: number) => unknown> = {},
): void {
  const all: typeof tasks = { ...common, ...tasks }
  process.on(
    'message',
    ([name, count]: [string, number]) =>
      void Promise.resolve(all[name](count)).then((value) => process.send!(value ?? 0)),
  )
  process.on('disconnect', () => process.exit())
  process.send!((server?.address() as AddressInfo | undefined)?.port ?? 0)
}

/** The same, for a server that may not have its port yet. */
export function readyOnceListening(server: Server, tasks?: Parameters<typeof ready>[1]): void {
  if (server.listening) {
    ready(server, tasks)
  } else {
    server.once('listening', () => ready(server, tasks))
  }
}

/** Where the todos are kept: with no URL, in memory. */
export const { DATABASE_URL, TABLE = '' } = process.env

import type { AddressInfo } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { createApp } from 'alula'

const slow = {
  async create({ ms }: { ms: number }) {
    console.log('accepted')
    return sleep(ms, { ms })
  },
  teardown: () => console.log('torn down'),
}

void createApp()
  .use('/slow', slow)
  .listen(0)
  .then((server) => console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`))
// Something that the app does not own, and that would keep the process alive.
setTimeout(() => process.exit(1), 60_000)

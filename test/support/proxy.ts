import { once } from 'node:events'
import { connect, createServer, type AddressInfo, type Socket } from 'node:net'
import { atEnd } from './serve'

/** A TCP link on loopback that a test can break. `target` may be changed, to stand for a load balancer. */
export async function proxyTo(url: string) {
  const sockets = new Set<Socket>()
  const server = createServer((near) => {
    if (proxy.isDown) {
      return void near.destroy()
    }
    const { hostname, port } = new URL(proxy.target)
    const far = connect(Number(port), hostname)
    for (const [from, to] of [
      [near, far],
      [far, near],
    ] as const) {
      sockets.add(from.setNoDelay())
      from.pipe(to)
      from.on('error', () => {}).on('close', () => sockets.delete(from) && to.end())
    }
  }).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const proxy = {
    url: url.replace(/:\d+(?=\/|$)/, `:${(server.address() as AddressInfo).port}`),
    target: url,
    isDown: false,
    /** Resets the open connections. */
    cut: () => sockets.forEach((socket) => socket.destroy()),
    /** Resets them, and refuses new ones until `up`. */
    down: () => ((proxy.isDown = true), proxy.cut()),
    up: () => void (proxy.isDown = false),
    /** Leaves the open connections open, and passes nothing on. */
    silence: () => sockets.forEach((socket) => socket.unpipe().pause()),
  }
  atEnd(() => (proxy.cut(), server.close()))
  return proxy
}

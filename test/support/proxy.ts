import { once } from 'node:events'
import { connect, createServer, type AddressInfo, type Socket } from 'node:net'
import { atEnd } from './serve'

const defaultPorts: Record<string, number> = { 'postgres:': 5432, 'postgresql:': 5432, 'mysql:': 3306, 'redis:': 6379 }

/** The port of a URL, also where the URL leaves it out. */
export function portOf(url: string) {
  const { port, protocol } = new URL(url)
  return Number(port || defaultPorts[protocol])
}

/**
 * A TCP link on loopback that a test can break. `target` may be changed, to stand for a load balancer. `onConnection`
 * gets both ends of each connection, to watch what passes.
 */
export async function proxyTo(url: string, onConnection?: (near: Socket, far: Socket) => void) {
  const sockets = new Set<Socket>()
  const silenced = new WeakSet<Socket>()
  const server = createServer((near) => {
    if (proxy.isDown) {
      near.destroy()
      return
    }
    if (proxy.isSwallowing) {
      sockets.add(near.on('error', () => {}))
      return
    }
    const far = connect(portOf(proxy.target), new URL(proxy.target).hostname)
    for (const [from, to] of [
      [near, far],
      [far, near],
    ] as const) {
      sockets.add(from.setNoDelay())
      from.pipe(to)
      from.on('error', () => {})
      from.on('close', () => {
        sockets.delete(from)
        if (!silenced.has(from)) {
          to.end()
        }
      })
    }
    onConnection?.(near, far)
  }).listen(0, '127.0.0.1')
  await once(server, 'listening')

  const { host } = new URL(url)
  const proxy = {
    url: url.replace(host, `127.0.0.1:${(server.address() as AddressInfo).port}`),
    target: url,
    isDown: false,
    isSwallowing: false,
    /** Resets the open connections. */
    cut() {
      sockets.forEach((socket) => socket.destroy())
    },
    /** Resets them, and refuses new ones until `up`. */
    down() {
      proxy.isDown = true
      proxy.cut()
    },
    /** Leaves the open connections open, and passes nothing on, not even that one end has closed. */
    silence() {
      sockets.forEach((socket) => silenced.add(socket.unpipe().pause()))
    },
    /** Silences them, and accepts new ones without a word until `up`. */
    swallow() {
      proxy.isSwallowing = true
      proxy.silence()
    },
    up() {
      proxy.isDown = false
      proxy.isSwallowing = false
    },
  }
  atEnd(() => {
    proxy.cut()
    server.close()
  })
  return proxy
}

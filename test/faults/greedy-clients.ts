import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { WebSocket } from 'ws'
import { launchServer } from '../support/processes'
import { atEnd } from '../support/serve'
import { openWire, wires, type Protocol } from './wires'

/** A server with a 256 MB heap, and a second client that must go on being served. */
export async function startBeside(env: object = {}) {
  const { url, output } = await launchServer('test/faults/greedy-server.ts', env, ['--max-old-space-size=256'])
  const other = await openWire(url, 'websocket')
  const probe = async (): Promise<{ started: number; disconnects: number; logs: string[] }> => {
    const answer = await other.ask('probe::index', '0')
    if (answer.startsWith('closed')) {
      throw new Error(`The second client was cut off:\n${output()}`)
    }
    return JSON.parse(answer).data
  }
  /** What the server reports once it has stopped starting calls. */
  const settled = async () => {
    let before = -1
    for (;;) {
      await new Promise((resolve) => setTimeout(resolve, 300))
      const seen = await probe()
      if (seen.started === before) {
        return seen
      }
      before = seen.started
    }
  }
  return { url, probe, settled }
}

/** A client that reads nothing until it is told to. */
export interface RawClient {
  send(frames: string[]): Promise<unknown>
  /** Reads from now on, and hands over each piece of text. */
  read(hear: (text: string) => void): void
  abort(): Promise<unknown> | void
}

function overWebSocket(ws: WebSocket, wrap = (frame: string) => frame): RawClient {
  ws.pause()
  return {
    async send(frames) {
      frames.forEach((frame) => ws.send(wrap(frame)))
    },
    read: (hear) => ws.on('message', (bytes) => hear(String(bytes))).resume(),
    abort: () => ws.terminate(),
  }
}

async function greeted(url: string) {
  const ws = new WebSocket(url).on('error', () => {})
  atEnd(() => ws.terminate())
  await once(ws, 'message')
  return ws
}

function pollFor(poll: () => Promise<Response>, hear: (text: string) => void) {
  const next = async (): Promise<void> => {
    const response = await poll()
    hear(await response.text())
    return response.ok ? next() : undefined
  }
  // It ends when the server does.
  next().catch(() => {})
}

async function engineIoPolling(base: string, hello?: string): Promise<RawClient & { url: string }> {
  const start = `${base}/?EIO=4&transport=polling`
  const url = `${start}&sid=${JSON.parse((await (await fetch(start)).text()).slice(1)).sid}`
  const post = async (body: string) => (await fetch(url, { method: 'POST', body })).text()
  if (hello) {
    await post(hello)
    await (await fetch(url)).text()
  }
  return {
    url,
    send: (frames) => post(frames.map((frame) => (hello ? frame : `4${frame}`)).join('\x1e')),
    read: (hear) => pollFor(() => fetch(url, { headers: { 'accept-encoding': 'identity' } }), hear),
    abort: () => post('1').catch(() => {}),
  }
}

export const socketioPolling = (url: string) => engineIoPolling(`${url}/socket.io`, '40')

export async function sockJsPolling(base: string): Promise<RawClient & { url: string }> {
  const url = `${base}/primus/000/${randomUUID()}`
  const poll = () => fetch(`${url}/xhr`, { method: 'POST' })
  await (await poll()).text()
  return {
    url,
    send: (frames) => fetch(`${url}/xhr_send`, { method: 'POST', body: JSON.stringify(frames) }),
    read: (hear) => pollFor(poll, hear),
    // SockJS ends a session five seconds after its last poll.
    abort() {},
  }
}

const plain = (protocol: Protocol) => async (url: string) => overWebSocket((await openWire(url, protocol)).ws)

interface Kind {
  protocol: Protocol
  transformer?: string
  canBePaused: boolean
  open(url: string): Promise<RawClient>
}

/** Every way to hold a socket. */
export const kinds: Record<string, Kind> = {
  '/ws': { protocol: 'websocket', canBePaused: true, open: plain('websocket') },
  GraphQL: { protocol: 'graphql', canBePaused: true, open: plain('graphql') },
  'Socket.IO': { protocol: 'socketio', canBePaused: true, open: plain('socketio') },
  'Socket.IO by polling': { protocol: 'socketio', canBePaused: false, open: socketioPolling },
  Primus: { protocol: 'primus', canBePaused: true, open: plain('primus') },
  'Primus on Engine.IO': {
    protocol: 'primus',
    transformer: 'engine.io',
    canBePaused: true,
    open: async (url) => overWebSocket(await greeted(`${url}/primus/?EIO=4&transport=websocket`), (text) => `4${text}`),
  },
  'Primus on Engine.IO by polling': {
    protocol: 'primus',
    transformer: 'engine.io',
    canBePaused: false,
    open: (url) => engineIoPolling(`${url}/primus`),
  },
  'Primus on SockJS': {
    protocol: 'primus',
    transformer: 'sockjs',
    canBePaused: false,
    open: async (url) =>
      overWebSocket(await greeted(`${url}/primus/000/session/websocket`), (text) => JSON.stringify([text])),
  },
  'Primus on SockJS by polling': { protocol: 'primus', transformer: 'sockjs', canBePaused: false, open: sockJsPolling },
}

export function operationFrame(id: unknown, query: string, variables?: string) {
  return `{"type":"subscribe","id":"${id}","payload":{"query":${JSON.stringify(query)},"variables":${variables ?? null}}}`
}

/** A call for a large answer. */
export function readFrame(protocol: Protocol, ref: number, id: string) {
  if (protocol === 'graphql') {
    return operationFrame(ref, `{ page(id: "${id}") { text } }`)
  }
  if (protocol === 'websocket') {
    return `{"ref":${ref},"eventName":"pages::read","id":"${id}"}`
  }
  return wires[protocol].call(ref, 'pages::read', `"${id}"`)
}

/** A call that keeps its data for a minute. */
export function holdFrame(protocol: Protocol, ref: number, data: string) {
  if (protocol === 'graphql') {
    return operationFrame(ref, 'mutation($a: JSON) { pagesHold(data: $a) }', `{"a":${data}}`)
  }
  return wires[protocol].call(ref, 'pages::hold', data)
}

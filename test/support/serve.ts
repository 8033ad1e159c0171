import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import { createApp, type App, type AppOptions } from 'alula'
import { createClient, type ClientOptions } from 'alula/client'
import { WebSocket, type ClientOptions as SocketOptions } from 'ws'

const cleanups: (() => unknown)[] = []

afterEach(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) {
    await cleanup()
  }
})

/** Runs something when the test ends, before what was registered earlier. */
export function atEnd(cleanup: () => unknown) {
  cleanups.push(cleanup)
}

/** An app whose log lines are kept, parsed, in `logs`. */
export function loggedApp(options: AppOptions = {}, level = 'warn') {
  const logs: any[] = []
  const stream = { write: (line: string) => logs.push(JSON.parse(line)) }
  return { app: createApp({ logger: { level, stream }, ...options }), logs }
}

/** Starts an app on a free port, until the test ends. */
export async function serve(app: App) {
  const server = await app.listen(0)
  cleanups.push(() => app.close())
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`

  /** Sends an object as JSON, and text or bytes as they are. */
  async function http(method: string, path: string, body?: unknown, headers: Record<string, string> = {}) {
    const raw = typeof body === 'string' || Buffer.isBuffer(body)
    const response = await fetch(url + path, {
      method,
      headers: { ...(body !== undefined && { 'content-type': 'application/json' }), ...headers },
      body: raw ? body : JSON.stringify(body),
    })
    const text = await response.text()
    const json = response.headers.get('content-type')?.includes('json') && text !== ''
    return { status: response.status, headers: response.headers, body: (json ? JSON.parse(text) : text) as any }
  }

  /** Alula's own client, until the test ends. */
  function client(options: Partial<ClientOptions> = {}): any {
    const made = createClient({ url, WebSocket, ...options })
    cleanups.push(() => made.close())
    return made
  }

  return { url, http, client, socket: (options?: SocketOptions, path = '/ws') => openSocket(url + path, options) }
}

async function openSocket(url: string, options?: SocketOptions) {
  const ws = new WebSocket(url, options)
  const events: any[] = []
  const waiting = new Map<unknown, (frame: any) => void>()
  let refs = 0
  ws.on('message', (bytes) => {
    const frame = JSON.parse(String(bytes))
    if ('ref' in frame) {
      waiting.get(frame.ref)?.(frame)
    } else {
      events.push(frame)
    }
  })
  await once(ws, 'open')
  cleanups.push(() => ws.terminate())

  /** Sends a frame, or its text with `REF` for the ref, and gives the answer. */
  function call(frame: object | string) {
    const ref = ++refs
    ws.send(typeof frame === 'string' ? frame.replace('REF', String(ref)) : JSON.stringify({ ref, ...frame }))
    return new Promise<any>((resolve) => waiting.set(ref, resolve))
  }

  /** Takes the frames with no ref that the server has sent so far. A round trip makes sure that none is under way. */
  async function heard() {
    await call({ eventName: 'no-such-service::index' })
    return events.splice(0)
  }

  return { ws, call, heard, events }
}

/** Waits until a condition holds. The test's own timeout bounds it. */
export async function until(condition: () => unknown) {
  for (let tries = 0; !(await condition()); tries++) {
    if (tries > 2000) {
      throw new Error(`Never held: ${String(condition)}`)
    }
    await new Promise((resolve) => setTimeout(resolve, 5))
  }
}

/** Repeats assertions until they pass, and fails with the last failure. */
export async function eventually(assertions: () => unknown, withinMs = 10_000) {
  for (const deadline = Date.now() + withinMs; ; await new Promise((resolve) => setTimeout(resolve, 10))) {
    try {
      return await assertions()
    } catch (error) {
      if (Date.now() > deadline) {
        throw error
      }
    }
  }
}

/** A promise and the function that settles it. */
export function gate() {
  let open!: () => void
  return { opened: new Promise<void>((resolve) => (open = resolve)), open }
}

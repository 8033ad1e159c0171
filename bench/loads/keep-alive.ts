// Bare sockets, since a general load tool in Node cannot keep a server busy from one core, and counts whole milliseconds.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { connect, type Socket } from 'node:net'

/** One request, and what its answer must be. */
export interface Exchange {
  /** Such as `GET /todos/7`. */
  readonly line: string
  readonly token?: string
  readonly body?: string
  readonly status: number
  check(answer: unknown): void
}

/** A value as a client gets it. */
export const asSent = (value: unknown): unknown => JSON.parse(JSON.stringify(value))

function textOf({ line, token, body = '' }: Exchange): string {
  const authorization = token ? `Authorization: Bearer ${token}\r\n` : ''
  const content = body && `Content-Type: application/json\r\nContent-Length: ${body.length}\r\n`
  return `${line} HTTP/1.1\r\nHost: localhost\r\nAccept: application/json\r\n${authorization}${content}\r\n${body}`
}

/** Keep-alive connections with no pipelining. Each answer's status is checked, and every hundredth answer in full. */
export class KeepAlive {
  answers = 0
  readonly #port: number
  readonly #count: number
  readonly #next: () => Exchange
  #connections: { socket: Socket; send: () => Promise<void> }[] = []
  #usedAt = -Infinity

  constructor(port: number, count: number, next: () => Exchange) {
    this.#port = port
    this.#count = count
    this.#next = next
  }

  /** Runs work with one sender for each connection. A sender makes the next request, and waits for its answer. */
  async use<Result>(work: (senders: (() => Promise<void>)[]) => Promise<Result>): Promise<Result> {
    // Some servers close an idle connection after five seconds, as one may be while the others warm up.
    if (performance.now() > this.#usedAt + 3000) {
      this.close()
      this.#connections = await Promise.all(Array.from({ length: this.#count }, () => this.#open()))
    }
    const result = await work(this.#connections.map(({ send }) => send))
    this.#usedAt = performance.now()
    return result
  }

  close(): void {
    this.#connections.forEach(({ socket }) => socket.destroy())
  }

  async #open(): Promise<{ socket: Socket; send: () => Promise<void> }> {
    const socket = connect({ port: this.#port, host: '127.0.0.1', noDelay: true }).setEncoding('latin1')
    let text = ''
    let exchange: Exchange
    let answered: () => void
    socket.on('data', (chunk: string) => {
      text += chunk
      const start = text.indexOf('\r\n\r\n') + 4
      const declared = Number(/content-length: (\d+)/i.exec(text)?.[1])
      if (start < 4 || text.length - start < declared) {
        return
      }
      assert(text.startsWith(`HTTP/1.1 ${exchange.status}`), text)
      if (this.answers++ % 100 === 0) {
        exchange.check(JSON.parse(text.slice(start)))
      }
      text = ''
      answered()
    })
    await once(socket, 'connect')
    const send = (): Promise<void> =>
      new Promise((resolve) => {
        answered = resolve
        exchange = this.#next()
        socket.write(textOf(exchange), 'latin1')
      })
    return { socket, send }
  }
}

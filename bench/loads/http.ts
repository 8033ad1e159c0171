// Bare sockets, since a general load tool in Node cannot keep a server busy from one core, and counts whole milliseconds.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { connect, type Socket } from 'node:net'
import type { Contender } from '../contender'
import { keepBusy, type Load } from '../measure'
import { firstPage, input, todoAt } from '../servers/work'

const connections = 50
const asSent = (value: unknown): unknown => JSON.parse(JSON.stringify(value))

const calls = {
  read: {
    line: 'GET /todos/7',
    body: '',
    status: 200,
    check: (todo: object) => assert.deepEqual(todo, asSent(todoAt(7))),
  },
  index: {
    line: 'GET /todos',
    body: '',
    status: 200,
    check: (todos: object) => assert.deepEqual(todos, asSent(firstPage)),
  },
  create: {
    line: 'POST /todos',
    body: JSON.stringify(input),
    status: 201,
    check: ({ id, createdAt, ...rest }: Record<string, unknown>) => {
      assert.deepEqual(
        [typeof id, Date.now() - Date.parse(createdAt as string) < 60_000, rest],
        ['string', true, input],
      )
    },
  },
}

/** Keep-alive requests with no pipelining. Each answer's status and length are checked, and every hundredth in full. */
export function http(action: keyof typeof calls): (contender: Contender) => Promise<Load> {
  const { line, body, status, check } = calls[action]
  const content = body && `Content-Type: application/json\r\nContent-Length: ${body.length}\r\n`
  const request = Buffer.from(
    `${line} HTTP/1.1\r\nHost: localhost\r\nAccept: application/json\r\n${content}\r\n${body}`,
  )

  return async (contender) => {
    const url = `http://127.0.0.1:${contender.port}/todos`
    const invalid = await fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ ...input, priority: 9 }),
    })
    assert.deepEqual([invalid.status, (await fetch(`${url}/none`)).status], [400, 404])
    let answers = 0
    let usedAt = -Infinity
    let length: number | undefined

    async function worker(): Promise<{ socket: Socket; send: () => Promise<void> }> {
      const socket = connect({ port: contender.port, host: '127.0.0.1', noDelay: true }).setEncoding('latin1')
      let text = ''
      let answered: () => void
      socket.on('data', (chunk: string) => {
        const start = (text += chunk).indexOf('\r\n\r\n') + 4
        const declared = Number(/content-length: (\d+)/i.exec(text)?.[1])
        if (start < 4 || text.length - start < declared) {
          return
        }
        assert(text.startsWith(`HTTP/1.1 ${status}`) && declared === (length ??= declared), text)
        if (answers++ % 100 === 0) {
          check(JSON.parse(text.slice(start)) as Record<string, unknown>)
        }
        text = ''
        answered()
      })
      await once(socket, 'connect')
      return { socket, send: () => new Promise((resolve) => ((answered = resolve), socket.write(request))) }
    }

    let workers: Awaited<ReturnType<typeof worker>>[] = []
    const close = (): void => workers.forEach(({ socket }) => socket.destroy())
    return {
      async run(ms) {
        // Some servers close an idle connection after five seconds, as one may be while the others warm up.
        if (performance.now() > usedAt + 3000) {
          close()
          workers = await Promise.all(Array.from({ length: connections }, worker))
        }
        const stretch = await keepBusy(
          workers.map(({ send }) => send),
          ms,
        )
        usedAt = performance.now()
        assert((await contender.ask('hooksRan')) >= answers, 'The hooks did not run')
        return stretch
      },
      close,
    }
  }
}

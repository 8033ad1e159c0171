// Bare frames for both protocols, so that no client library is measured.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { WebSocket } from 'ws'
import type { Contender } from '../contender'
import { keepBusy, type Load } from '../measure'
import { input, shown, todoAt } from '../servers/work'

const data = JSON.stringify(input)
const protocols = {
  alula: {
    path: '/ws',
    read: (ref: number) => `{"ref":${ref},"eventName":"todos::read","id":"7"}`,
    create: (ref: number) => `{"ref":${ref},"eventName":"todos::create","data":${data}}`,
    answer: /^\{"ref":(\d+),/,
  },
  feathers: {
    path: '/socket.io/?EIO=4&transport=websocket',
    read: (ref: number) => `42${ref}["get","todos","7",{}]`,
    create: (ref: number) => `42${ref}["create","todos",${data},{}]`,
    answer: /^43(\d+)/,
  },
}

export interface Line {
  readonly ws: WebSocket
  call(frame: (ref: number) => string): Promise<string>
}

const protocolOf = ({ name }: Contender): (typeof protocols)['alula'] =>
  protocols[name.includes('Socket.IO') ? 'feathers' : 'alula']

/** Opens sockets, a hundred at a time. `hear` gets each frame that is no answer. */
export async function open(
  contender: Contender,
  count: number,
  hear: (frame: string, at: number) => void = () => {},
): Promise<Line[]> {
  const { path, answer } = protocolOf(contender)
  const openOne = async (at: number): Promise<Line> => {
    const ws = new WebSocket(`ws://127.0.0.1:${contender.port}${path}`, {
      headers: { 'x-user': at },
      skipUTF8Validation: true,
    })
    const waiting = new Map<number, (frame: string) => void>()
    let refs = 0
    ws.on('message', (bytes: Buffer) => {
      const frame = bytes.toString('latin1')
      const ref = Number(answer.exec(frame)?.[1])
      if (ref) {
        return void (waiting.get(ref)!(frame), waiting.delete(ref))
      }
      // Socket.IO's greeting and heartbeat.
      if (frame[0] === '0') {
        ws.send('40')
      } else if (frame.startsWith('40')) {
        ws.emit('joined')
      } else if (frame === '2') {
        ws.send('3')
      } else {
        hear(frame, at)
      }
    })
    await once(ws, path === '/ws' ? 'open' : 'joined')
    return { ws, call: (frame) => new Promise((resolve) => (waiting.set(++refs, resolve), ws.send(frame(refs)))) }
  }
  const lines: Line[] = []
  while (lines.length < count) {
    lines.push(
      ...(await Promise.all(
        Array.from({ length: Math.min(100, count - lines.length) }, (_, at) => openOne(lines.length + at)),
      )),
    )
  }
  return lines
}

export function closing(lines: Line[]): () => void {
  return () => lines.forEach(({ ws }) => ws.terminate())
}

/** Twenty sockets, each with eight reads in flight. */
export async function calls(contender: Contender): Promise<Load> {
  const lines = await open(contender, 20)
  const { read } = protocolOf(contender)
  const expected = JSON.stringify(shown(todoAt(7)))
  const workers = lines.flatMap((line) =>
    Array<() => Promise<void>>(8).fill(async () => assert((await line.call(read)).includes(expected))),
  )
  return { run: (ms) => keepBusy(workers, ms), close: closing(lines) }
}

/** Counts deliveries to a thousand sockets. A write is in flight until the last of them has its event. */
export function events(inFlight: number): (contender: Contender) => Promise<Load> {
  const sockets = 1000
  return async (contender) => {
    const heard = Array<number>(sockets).fill(0)
    const writes = new Map<number, { left: number; done: () => void }>()
    let sent = 0
    const lines = await open(contender, sockets, (frame, at) => {
      assert(frame.includes('created') && frame.includes(input.text) && !frame.includes('tenant'), frame)
      const number = heard[at]++
      const write = writes.get(number)!
      if (--write.left === 0 && writes.delete(number)) {
        write.done()
      }
    })
    const write = (): Promise<unknown> =>
      Promise.all([
        new Promise<void>((done) => writes.set(sent++, { left: sockets, done })),
        lines[0].call(protocolOf(contender).create),
      ])
    return {
      run: (ms) => keepBusy(Array<typeof write>(inFlight).fill(write), ms, sockets),
      close: closing(lines),
      slices: inFlight === 1 ? 4 : 1,
    }
  }
}

/** Each user in turn changes a todo, and waits for the event and the list's change. Nobody else may get either. */
export async function ownWrites(contender: Contender): Promise<Load> {
  let [writer, left, writes] = [0, 0, 0]
  let done: () => void
  const lines = await open(contender, Number(contender.name), (frame, at) => {
    assert(at === writer && frame.includes(`"userId":"${at}"`), frame)
    if (--left === 0) {
      done()
    }
  })
  const subscribe = (ref: number): string =>
    `{"ref":${ref},"type":"subscribe","eventName":"todos::index","params":{"query":{"done":false}}}`
  for (const line of lines) {
    assert((await line.call(subscribe)).includes(input.text))
  }
  const write = async (): Promise<void> => {
    ;[writer, left] = [(writer + 7919) % lines.length, 2]
    const heard = new Promise<void>((resolve) => (done = resolve))
    await lines[writer].call(
      (ref) => `{"ref":${ref},"eventName":"todos::modify","id":"${writer}","data":{"text":"${++writes}"}}`,
    )
    await heard
  }
  return { run: (ms) => keepBusy([write], ms), close: closing(lines) }
}

/** Each user in turn changes a todo, and waits until the whole team has the event. Nobody else may get it. */
export async function teamWrites(contender: Contender, users: number, teamSize: number): Promise<Load> {
  const teamOf = (user: number): number => Math.floor(user / teamSize)
  let [writer, left, writes] = [0, 0, 0]
  let done: () => void
  const lines = await open(contender, users, (frame, at) => {
    assert(teamOf(at) === teamOf(writer) && frame.includes(`"teamId":"${teamOf(at)}"`), frame)
    if (--left === 0) {
      done()
    }
  })
  const write = async (): Promise<void> => {
    writer = (writer + 7919) % lines.length
    left = teamSize
    const heard = new Promise<void>((resolve) => (done = resolve))
    await lines[writer].call(
      (ref) => `{"ref":${ref},"eventName":"todos::modify","id":"${writer}","data":{"text":"${++writes}"}}`,
    )
    await heard
  }
  return { run: (ms) => keepBusy([write], ms), close: closing(lines) }
}

import { once } from 'node:events'
import { WebSocket } from 'ws'
import { launchServer } from '../support/processes'
import { atEnd } from '../support/serve'

/** The server of these tests, with its heap capped. */
export async function startServer(env: object = {}) {
  const server = await launchServer('test/faults/server.ts', env, ['--max-old-space-size=160'])
  const probe = async (): Promise<any> => (await fetch(`${server.url}/probe`)).json()
  const expectSound = async () =>
    expect(await probe().catch(server.output)).toMatchObject({ errors: [], isPolluted: false })
  return { ...server, probe, expectSound }
}

/** Each socket protocol as bare frames, so that a test can send what no client library would. `args` is a list's inside. */
export const wires = {
  websocket: {
    path: '/ws',
    hello: undefined,
    call: (ref: number, name: string, data: string) => `{"ref":${ref},"eventName":"${name}","data":${data}}`,
    answers: (ref: number) => `{"ref":${ref},`,
  },
  socketio: {
    path: '/socket.io/?EIO=4&transport=websocket',
    hello: ['40', '40{'],
    call: (ref: number, name: string, args: string) => `42${ref}["${name}",${args}]`,
    answers: (ref: number) => `43${ref}[`,
  },
  primus: {
    path: '/primus',
    hello: undefined,
    call: (ref: number, name: string, args: string) => `{"type":0,"id":${ref},"data":["${name}",${args}]}`,
    answers: (ref: number) => `{"type":1,"id":${ref},`,
  },
  graphql: {
    path: '/graphql',
    hello: ['{"type":"connection_init"}', '{"type":"connection_ack"'],
    call: (ref: number, _name: string, data: string) =>
      `{"type":"subscribe","id":"${ref}","payload":{"query":"{ __typename }","variables":{"data":${data}}}}`,
    answers: (ref: number) => `{"id":"${ref}",`,
  },
}

export type Protocol = keyof typeof wires

export async function openWire(url: string, protocol: Protocol) {
  const { path, hello, call, answers } = wires[protocol]
  const ws = new WebSocket(url + path, protocol === 'graphql' ? 'graphql-transport-ws' : [])
  atEnd(() => ws.terminate())
  ws.on('error', () => {})
  ws.on('message', (bytes) => protocol === 'socketio' && String(bytes) === '2' && ws.send('3'))
  /** The next frame that starts so, or the code and reason of a close. */
  const next = (start: string) =>
    new Promise<string>((resolve) => {
      const end = (text: string) => (ws.off('message', hear).off('close', close), resolve(text))
      const hear = (bytes: Buffer) => String(bytes).startsWith(start) && end(String(bytes))
      const close = (code: number, reason: Buffer) => end(`closed ${code} ${reason}`)
      if (ws.readyState === ws.CLOSED) {
        resolve('closed')
      } else {
        ws.on('message', hear).on('close', close)
      }
    })
  await once(ws, 'open')
  if (hello) {
    await (ws.send(hello[0]!), next(hello[1]!))
  }
  let refs = 1_000_000
  return { ws, ask: (name: string, data: string) => (ws.send(call(++refs, name, data)), next(answers(refs))) }
}

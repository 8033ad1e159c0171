import { eventually } from '../support/serve'
import { operationFrame, startBeside } from './greedy-clients'
import { openWire } from './wires'

const times = (count: number, make: (at: number) => string) =>
  Array.from({ length: count }, (_, at) => make(at)).join(' ')
const long = 'x'.repeat(900_000)

/** Each is within bodyBytes, maxAliases and maxFields. */
const documents: [limit: string, query: string, variables?: object][] = [
  ['resultBytes', `{ rows { data { ${long}: id } } }`],
  [
    'result(Bytes|Rows)',
    `{ rows { ${times(10, (at) => `a${at}: data { ...F }`)} } } fragment F on Row { id text t: text }`,
  ],
  ['resultRows', `{ rows { ${times(20, (at) => `a${at}: data { __typename }`)} } }`],
  ['resultRows', `{ ${times(20, (at) => `a${at}: rows { data { id text } }`)} }`],
  [
    'bodyBytes',
    `query($a: String) { rows(filter: { text: { in: [${times(2000, () => '$a')}] } }) { total } }`,
    { a: long },
  ],
  [
    'bodyBytes',
    `query($a: String = "${long}") { rows(filter: { text: { in: [${times(2000, () => '$a')}] } }) { total } }`,
  ],
  ['comments', `${'#\n'.repeat(300_000)}{ __typename }`],
  ['characters', `{ __schema { types { fields { ${long}: name } } } }`],
  [
    'aliases of objects',
    `{ __schema { ${times(4, (at) => `a${at}: types { b: fields { name } c: fields { name } }`)} } }`,
  ],
  ['only one argument', `${'\n'.repeat(400_000)}{ rows(${times(5000, () => 'limit: 1')}) { total } }`],
  ['not defined', 'mutation($a: RowInput!) { createRow(data: $a) { id } }', { a: { text: long, a: 1, b: 1, c: 1 } }],
]

test('no document multiplies itself past a limit, over HTTP or a socket', async () => {
  const { url, probe } = await startBeside({ ROWS: 20_000 })
  const { ws } = await openWire(url, 'graphql')
  for (const [id, [limit, query, variables]] of documents.entries()) {
    const body = JSON.stringify({ query, variables })
    const overHttp = await fetch(`${url}/graphql`, {
      method: 'POST',
      body,
      headers: { 'content-type': 'application/json' },
    })
    const { errors } = (await overHttp.json()) as any
    ws.send(operationFrame(id, query, JSON.stringify(variables)))
    const { payload } = await new Promise<any>((resolve) =>
      ws.on('message', function hear(bytes) {
        const message = JSON.parse(String(bytes))
        if (message.id === String(id)) {
          ws.off('message', hear)
          resolve(message)
        }
      }),
    )
    for (const [error] of [errors, payload.errors ?? payload]) {
      expect(error.message).toMatch(new RegExp(limit))
      expect([error.extensions.code, error.message.length < 3000]).toEqual([400, true])
    }
    expect((await probe()).logs).toEqual([])
  }
}, 60_000)

test('subscriptions are bounded by what their documents and variables hold', async () => {
  const { url, probe } = await startBeside()
  const { ws } = await openWire(url, 'graphql')
  const refusals: string[] = []
  ws.on('message', (bytes) => String(bytes).includes('errors') && refusals.push(String(bytes)))
  const variables = `{"unused":{"a":[${Array(85_000).fill('{}').join()}]}}`
  for (let id = 0; id < 80; id++) {
    ws.send(operationFrame(id, 'subscription { rowCreated { id } }', variables))
  }
  await eventually(() => expect(refusals).toHaveLength(75))
  expect(refusals[0]).toMatch(/subscriptionBytesPerSocket limit.*413/)
  await probe()
})

test.each([
  ['large', { text: long }, 'sendBurstBytes'],
  ['many', Array.from({ length: 2000 }, () => ({ text: 'a' })), 'repeated over 20000 events'],
])('a socket that multiplies %s events by its subscriptions is closed', async (_, data, logged) => {
  const { url, probe } = await startBeside()
  const { ws, ask } = await openWire(url, 'graphql')
  for (let id = 0; id < 250; id++) {
    ws.send(operationFrame(id, 'subscription { rowCreated { text } }'))
  }
  await ask('', '0')
  ws.pause()
  const headers = { 'content-type': 'application/json' }
  expect((await fetch(`${url}/rows`, { method: 'POST', headers, body: JSON.stringify(data) })).status).toBe(201)
  await eventually(async () =>
    expect(await probe()).toMatchObject({ disconnects: 1, logs: [expect.stringContaining(logged)] }),
  )
})

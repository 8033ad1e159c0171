import { onEveryDatabase } from '../support/stores'
import { brackets, inputsFrom } from './inputs'
import { openWire, startServer, type Protocol } from './wires'

const [seed, count] = [Number(process.env.SEED ?? 1), Number(process.env.FUZZ_INPUTS ?? 1500)]
const timeout = 60_000 + count * 20
type Inputs = ReturnType<typeof inputsFrom>

onEveryDatabase(`fuzzed with seed ${seed}`, ({ url: DATABASE_URL, table }) => {
  test(
    'no URL or body gives a 500',
    async () => {
      const { url, expectSound } = await startServer({ DATABASE_URL, TABLE: table() })
      const { below, pick, query, data, damaged, path, id } = inputsFrom(seed)
      const statuses = new Set<number>()
      for (let done = 0; done < count; done++) {
        const method = pick(['GET', 'GET', 'POST', 'PATCH', 'PUT', 'DELETE'])
        const search =
          below(3) === 0 ? '' : below(2) ? brackets(JSON.parse(query())) : `$json=${encodeURIComponent(query())}`
        const target = `${url}/${encodeURI(path())}/${below(2) ? '' : encodeURIComponent(id().replaceAll('"', ''))}?${damaged(search)}`
        const isForm = below(4) === 0
        const body = method === 'GET' ? undefined : damaged(isForm ? brackets(JSON.parse(data())) : data())
        const response = await fetch(target, {
          method,
          body,
          headers: { 'content-type': `application/${isForm ? 'x-www-form-urlencoded' : 'json'}` },
        })
        await response.arrayBuffer()
        statuses.add(response.status)
        // The input is in the object so that a failure shows it.
        const input = { method, target, body }
        expect({ ...input, isServerError: response.status >= 500 }).toEqual({ ...input, isServerError: false })
      }
      await expectSound()
      expect([...statuses]).toEqual(expect.arrayContaining([200, 201, 400, 404]))
    },
    timeout,
  )
})

function feathersArguments({ below, path, method, id, data, query, value, some }: Inputs) {
  const [service, name] = [path(), method()]
  const takes = (names: string, make: () => string) => (names.includes(name) ? [make()] : [])
  const given = below(10)
    ? [...takes('read modify update remove', id), ...takes('create modify update', data), query()]
    : [some(value, 5) || '0']
  return [
    ...(below(2) ? [`${service}::${name}`] : [name, service]).map((text) => JSON.stringify(text)),
    ...given,
  ].join()
}

const frames: Record<Protocol, (inputs: Inputs, ref: number) => string> = {
  websocket({ below, pick, mostly, path, method, id, data, query, value }, ref) {
    const type = below(4)
      ? ''
      : `"type":${mostly(['"subscribe"', '"subscribe"', '"unsubscribe"', '"listen"', '"ping"'], [value()])},`
    const name = JSON.stringify(`${path()}::${type ? 'index' : method()}`)
    const extra = pick(['', `"paths":${value()},`, `"cursor":${value()},`])
    return `{${type}${extra}"ref":${mostly([String(ref % 50)], [value()])},"eventName":${mostly([name], [value()])},"id":${id()},"data":${data()},"params":${mostly([`{"query":${query()}}`], [value()])}}`
  },
  socketio: (inputs, ref) =>
    `4${inputs.mostly([`2${ref}`, '2'], ['0', '1', '3', '31', '4', '51-', '2/other,'])}[${inputs.mostly([feathersArguments(inputs)], [inputs.value()])}]`,
  primus: (inputs, ref) =>
    inputs.mostly(
      [
        `{"type":${inputs.mostly(['0'], ['1', inputs.value()])},"id":${inputs.mostly([String(ref)], [inputs.value()])},"data":[${feathersArguments(inputs)}]}`,
      ],
      [inputs.value(), '"primus::pong::a"', '"primus::id::"'],
    ),
  graphql({ pick, mostly, data, value, id, damaged }, ref) {
    const query = pick([
      'mutation($a: ItemInput!) { createItem(data: $a) { id at big extra } }',
      'query($a: ItemFilter) { rows(filter: $a) { data { id name } } }',
      'mutation($b: ID!) { removeRow(id: $b) { id } }',
      'subscription { itemCreated { id } }',
    ])
    const payload = `{"query":${JSON.stringify(damaged(query))},"variables":${mostly([`{"a":${data()},"b":${id()}}`], [value()])}}`
    return `{"type":${mostly(['"subscribe"'], ['"complete"', '"ping"', value()])},"id":${mostly([`"${ref}"`], [value()])},"payload":${mostly([payload], [value()])}}`
  },
}

/** The answer, or `undefined` where none comes in time. */
function within(ms: number, answer: Promise<string>) {
  return new Promise<string | undefined>((resolve) => {
    const timer = setTimeout(resolve, ms, undefined)
    void answer.then(resolve).finally(() => clearTimeout(timer))
  })
}

test.each(Object.keys(frames) as Protocol[])(
  `fuzzed with seed ${seed}, no %s frame gives a 500, silences the socket or ends the process`,
  async (protocol) => {
    const { url, expectSound } = await startServer()
    const inputs = inputsFrom(seed)
    const serverErrors: string[] = []
    const connect = async () => {
      const opened = await openWire(url, protocol)
      opened.ws.on('message', (bytes) => {
        if (/"code":5\d\d,"className"/.test(String(bytes))) {
          serverErrors.push(String(bytes))
        }
      })
      return opened
    }
    let wire = await connect()
    let answered = 0
    for (let done = 0; done < count * 2; done++) {
      const frame = inputs.damaged(frames[protocol](inputs, done))
      wire.ws.send(inputs.below(100) ? frame : Buffer.from(frame))
      // Socket.IO's own goodbye leaves the WebSocket open, with nobody to answer on it.
      const saidGoodbye = protocol === 'socketio' && frame.startsWith('41')
      const answer = await within(saidGoodbye ? 100 : 5000, wire.ask('probe::tick', '0'))
      expect({ frame, serverErrors, isSilent: answer === undefined && !saidGoodbye }).toEqual({
        frame,
        serverErrors: [],
        isSilent: false,
      })
      if (answer !== undefined && !answer.startsWith('closed')) {
        answered++
        continue
      }
      wire.ws.terminate()
      wire = await connect().catch(async (error) => {
        await expectSound().finally(() => console.log(frame))
        throw error
      })
    }
    // Most frames must leave the socket open, or the run would only test the handshake.
    expect(answered).toBeGreaterThan(count)
    await expectSound()
    const totals = await Promise.all(
      ['items', 'rows'].map(async (path) => ((await (await fetch(`${url}/${path}`)).json()) as any).total),
    )
    expect(totals[0] + totals[1]).toBeGreaterThan(0)
  },
  timeout,
)

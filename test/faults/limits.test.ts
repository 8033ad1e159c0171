import { once } from 'node:events'
import { gzipSync } from 'node:zlib'
import { createApp, Field, MapService, TypedService } from 'alula'
import { graphql } from 'alula/graphql'
import { serve } from '../support/serve'
import { onEveryStore } from '../support/stores'
import { openWire, startServer, wires, type Protocol } from './wires'

const mebibyte = 1024 * 1024
const repeated = (make: (at: number) => string, joint: string) => {
  const parts: string[] = []
  for (let length = 0; length < mebibyte - 1000;) {
    length += parts[parts.push(make(parts.length)) - 1]!.length + 1
  }
  return parts.join(joint)
}
/** Each is just below bodyBytes. */
const large = {
  text: `{"name":"${'x'.repeat(mebibyte - 1000)}"}`,
  keys: `{${repeated((at) => `"k${at}":0`, ',')}}`,
  items: `{"tags":[${repeated(() => '0', ',')}]}`,
  objects: `{"extra":{"a":[${repeated(() => '{}', ',')}]}}`,
}
const deep = '['.repeat(500_000) + ']'.repeat(500_000)

describe('under a capped heap', () => {
  test('REST takes what is just below a limit, and names the limit past it', async () => {
    const { url, expectSound } = await startServer()
    const post = async (path: string, body: string | Buffer, headers = {}) => {
      const response = await fetch(url + path, {
        method: 'POST',
        body,
        headers: { 'content-type': 'application/json', ...headers },
      })
      const text = await response.text()
      expect(text.length).toBeLessThan(2 * mebibyte)
      return `${response.status} ${text.slice(0, 200)}`
    }
    const form = { 'content-type': 'application/x-www-form-urlencoded' }
    for (const body of Object.values(large)) {
      expect(await post('/probe/measure', body)).toBe(`200 ${body.length}`)
    }
    for (const body of [large.text, large.objects]) {
      expect(await post('/rows', body)).toMatch(/^201/)
    }
    for (const body of [large.keys, large.items]) {
      expect(await post('/rows', body)).toMatch(/^400/)
    }
    for (const key of [
      (at: number) => `k${at}=`,
      (at: number) => `k${at}[1999]=`,
      (at: number) => `a[k${at}][b][c]=`,
      (at: number) => `k${at % 100}=`,
    ]) {
      expect(await post('/probe/measure', repeated(key, '&'), form)).toMatch(/^(200|400.*listLength)/)
    }
    expect(
      await post(
        '/loose',
        repeated(() => 'a[]=', '&'),
        form,
      ),
    ).toMatch(/^400.*listLength/)
    expect(await post('/loose', `a${'[a]'.repeat(300_000)}=`, form)).toMatch(/^400.*depth/)
    expect(await post('/loose', deep)).toMatch(/^400.*depth/)
    expect(await post('/loose', gzipSync(Buffer.alloc(400 * mebibyte)), { 'content-encoding': 'gzip' })).toMatch(
      /^413.*bodyBytes/,
    )
    expect(await post('/graphql', `{"query":"{ __typename }","variables":{"a":${deep}}}`)).toMatch(/^400.*depth/)
    expect(await post('/graphql', `{"query":"${'{a'.repeat(300_000)}"}`)).toMatch(/^400/)
    expect(await post('/graphql', `{"query":"${' '.repeat(mebibyte)}"}`)).toMatch(/^413.*bodyBytes/)
    expect(await post(`/loose?a=${'x'.repeat(130 * 1024)}`, '{}')).toMatch(/^431.*headerBytes/)
    await expectSound()
  }, 120_000)

  test.each(Object.keys(wires) as Protocol[])(
    'so does %s',
    async (protocol) => {
      const { url, expectSound } = await startServer()
      const { ask } = await openWire(url, protocol)
      for (const data of Object.values(large)) {
        expect(await ask('probe::measure', data)).toContain(protocol === 'graphql' ? '"next"' : String(data.length))
      }
      expect(await ask('loose::create', deep)).toContain('depth limit')
      expect(await ask('probe::measure', `"${'x'.repeat(mebibyte)}"`)).toBe(
        'closed 1009 The frame is over the bodyBytes limit of 1048576',
      )
      await expectSound()
    },
    60_000,
  )

  test.each(['websocket', 'socketio', 'primus'] as const)(
    'a flood over %s does not starve another client',
    async (protocol) => {
      const { url, expectSound, probe } = await startServer()
      const [flooder, other] = [await openWire(url, protocol), await openWire(url, 'websocket')]
      const flood = 100_000
      const frame = wires[protocol].call(1, 'probe::tick', '0')
      const seen: number[] = []
      // Corked, so that it all arrives at once.
      const { _socket } = flooder.ws as any
      _socket.cork()
      for (let sent = 0; sent < flood; sent++) {
        flooder.ws.send(frame)
      }
      _socket.uncork()
      const ended = flooder.ask('probe::tick', '0').then(() => seen.push(-1))
      while (!seen.includes(-1)) {
        seen.push(JSON.parse(await other.ask('probe::index', '0')).data.ticks)
      }
      await ended
      // Served again and again while the flood was part way through, and not only before and after it.
      expect(new Set(seen.filter((ticks) => ticks > 0 && ticks < flood)).size).toBeGreaterThan(2)
      expect((await probe()).ticks).toBe(flood + 1)
      await expectSound()
    },
    120_000,
  )
})

onEveryStore('a pattern that would take a backtracking matcher for ever', (make) => {
  test.each(['$like', '$ilike'])('ends, as %s', async (operator) => {
    class Note {
      @Field({ type: String }) text!: string
    }
    const notes = createApp()
      .use('/notes', new TypedService(Note, make({})))
      .service('notes')
    await notes.create({ text: 'a'.repeat(2000) })
    for (const piece of ['%a', '%_a', '%%a_']) {
      expect(await notes.index({ query: { text: { [operator]: `${piece.repeat(100)}%b` } } })).toEqual([])
      expect(await notes.index({ query: { text: { [operator]: piece.repeat(100) } } })).toHaveLength(1)
    }
  })
})

test('a GraphQL socket is held to subscriptionsPerSocket too', async () => {
  class Note {
    @Field({ type: String }) text!: string
  }
  const app = createApp({ limits: { subscriptionsPerSocket: 2 } })
    .configure(graphql())
    .use('/notes', new TypedService(Note, new MapService()))
  const { ws } = await openWire((await serve(app)).url, 'graphql')
  for (const id of 'abc') {
    ws.send(JSON.stringify({ type: 'subscribe', id, payload: { query: 'subscription { noteCreated { id } }' } }))
  }
  expect(String(await once(ws, 'message'))).toMatch(/"id":"c".*subscriptionsPerSocket.*429/)
})

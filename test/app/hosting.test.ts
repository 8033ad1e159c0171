import { once } from 'node:events'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { get as httpGet } from 'node:http'
import { createServer, get as httpsGet } from 'node:https'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import websocket from '@fastify/websocket'
import { AnonymousService, createApp, MapService, rest, serveStatic, vhost } from 'alula'
import express from 'express'
import Fastify from 'fastify'
import { generate } from 'selfsigned'
import { WebSocket } from 'ws'
import { serve } from '../support/serve'

const named = (name: string) => createApp().use('/name', new AnonymousService({ index: () => [name] }))

/** Unlike fetch, this sends the path and the Host header as they are given. */
async function rawGet(url: string, options: object) {
  const [response] = await once(
    (url.startsWith('https') ? httpsGet : httpGet)(url, { agent: false, ...options }),
    'response',
  )
  return { status: response.statusCode, headers: response.headers, body: await text(response) }
}

async function nameOverSocket(url: string, options = {}) {
  const ws = new WebSocket(url, options)
  await once(ws, 'open')
  ws.send(JSON.stringify({ ref: 1, eventName: 'name::index' }))
  return JSON.parse((await once(ws, 'message'))[0]).data
}

test('a formatter negotiates the content, and errors stay JSON', async () => {
  const formatter = rest((_, res) =>
    res.format({
      'application/json': () => res.send({ wrapped: res.data }),
      'text/plain': () => res.send(`id ${(res.data as any).id}`),
    }),
  )
  const { http } = await serve(createApp().configure(formatter).use('/x', new MapService()))
  expect(await http('POST', '/x', { id: '1' })).toMatchObject({ status: 201, body: { wrapped: { id: '1' } } })
  const plain = await http('GET', '/x/1', undefined, { accept: 'text/*' })
  expect([plain.body, plain.headers.get('content-type'), plain.headers.get('vary')]).toEqual([
    'id 1',
    'text/plain; charset=utf-8',
    'Accept',
  ])
  expect((await http('GET', '/x/1', undefined, { accept: 'image/png' })).status).toBe(406)
  expect((await http('GET', '/x/2', undefined, { accept: 'text/plain' })).body).toMatchObject({ code: 404 })
})

test('static files are served behind earlier middleware, however the URL is spelled', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'alula-'))
  try {
    for (const name of ['public/private', 'public/docs']) {
      mkdirSync(join(folder, name), { recursive: true })
    }
    for (const name of ['outside', 'public/index.html', 'public/.env', 'public/private/a', 'public/docs/index.html']) {
      writeFileSync(join(folder, name), name)
    }
    const { http, url } = await serve(
      named('service')
        .use('/private', () => false)
        .use(serveStatic(join(folder, 'public'))),
    )
    expect((await http('GET', '/')).body).toBe('public/index.html')
    expect((await http('GET', '/docs')).body).toBe('public/docs/index.html')
    expect((await http('GET', '/name')).body).toEqual(['service'])
    for (const path of ['/private/a', '/%70rivate/a', '//private/a', '/./private/a', '/private%2fa']) {
      expect((await rawGet(url, { path })).status).toBe(403)
    }
    for (const path of ['/.env', '/../outside', '/docs/../private/a', '/missing']) {
      expect((await rawGet(url, { path })).status).toBe(404)
    }
  } finally {
    rmSync(folder, { recursive: true })
  }
})

test('nested apps serve below their path, sockets too, and close with the outer one', async () => {
  const teardown = jest.fn()
  const legacy = express().get('/hi', (req: any, res: any) => res.json([req.baseUrl, req.query.a]))
  const app = named('outer')
    .use('/v2', (req) => req.headers['x-key'] === 'k')
    .use('/v2', named('inner').use('/t', { setup() {}, teardown }))
    .use('/old', legacy)
  const { http, url } = await serve(app)
  const headers = { 'x-key': 'k' }
  expect((await http('GET', '/v2/name', undefined, headers)).body).toEqual(['inner'])
  expect((await http('POST', '/v2/name', { a: 1 }, headers)).status).toBe(405)
  expect((await http('GET', '/v2/name')).status).toBe(403)
  expect((await http('GET', '/old/hi?a=1')).body).toEqual(['/old', '1'])
  expect([await nameOverSocket(`${url}/v2/ws`, { headers }), await nameOverSocket(`${url}/ws`)]).toEqual([
    ['inner'],
    ['outer'],
  ])
  await expect(nameOverSocket(`${url}/v2/ws`)).rejects.toThrow('403')
  await app.close()
  expect(teardown).toHaveBeenCalledTimes(1)
})

test('a virtual host takes its requests and sockets before the routes', async () => {
  const { url } = await serve(named('main').use(vhost('*.example.com', named('tenant'))))
  for (const [host, name] of [
    ['A.example.com:80', 'tenant'],
    ['a.example-com', 'main'],
  ] as const) {
    expect((await rawGet(`${url}/name`, { headers: { host } })).body).toBe(`["${name}"]`)
    expect(await nameOverSocket(`${url}/ws`, { headers: { host } })).toEqual([name])
  }
})

test('serves HTTPS and WSS from a server of your own', async () => {
  const { cert, private: key } = await generate([{ name: 'commonName', value: 'localhost' }], {
    algorithm: 'sha256',
    extensions: [{ name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] }],
  })
  const app = named('secure')
  const server = createServer({ cert, key }, app.handler).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const url = `https://127.0.0.1:${(server.address() as any).port}`
  try {
    expect((await rawGet(`${url}/name`, { ca: cert })).status).toBe(503)
    await app.setup(server)
    expect((await rawGet(`${url}/name`, { ca: cert })).body).toBe('["secure"]')
    expect(await nameOverSocket(`${url}/ws`, { ca: cert })).toEqual(['secure'])
  } finally {
    await app.close()
    await once(server.close(), 'close')
  }
})

test.each([false, true])('registers under a prefix in a Fastify app (with its own sockets: %p)', async (hasSockets) => {
  const teardown = jest.fn()
  const seen: string[] = []
  const outer = Fastify()
  if (hasSockets) {
    await outer.register(websocket)
  }
  outer.addHook('preHandler', async ({ url }) => void seen.push(url))
  outer.post('/own', ({ body }) => ({ body }))
  await outer.register(named('plugged').use('/t', { setup() {}, teardown }).plugin, { prefix: '/api' })
  const url = await outer.listen({ port: 0, host: '127.0.0.1' })
  try {
    expect((await rawGet(`${url}/api/name/`, {})).body).toBe('["plugged"]')
    expect(seen).toEqual(['/api/name/'])
    expect(JSON.parse((await rawGet(`${url}/api/none`, {})).body).name).toBe('NotFound')
    expect(await (await fetch(`${url}/own`, { method: 'POST', body: 'text' })).json()).toEqual({ body: 'text' })
    expect(await nameOverSocket(`${url}/api/ws`)).toEqual(['plugged'])
  } finally {
    await outer.close()
  }
  expect(teardown).toHaveBeenCalledTimes(1)
})

// The requests that Remult's client makes for a live query, written out so that no client library is measured.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { get, type IncomingMessage } from 'node:http'

/** Calls Remult's API as one user. */
export async function callRemult(
  port: number,
  user: number,
  method: string,
  path: string,
  body?: object,
): Promise<void> {
  const answer = await fetch(`http://127.0.0.1:${port}/api/${path}`, {
    method,
    headers: { 'x-user': String(user), ...(body && { 'content-type': 'application/json' }) },
    body: body && JSON.stringify(body),
  })
  assert(answer.ok, await answer.text())
}

/** Opens a user's event stream, and starts a live query. `hear` gets each change. Gives the function that closes it. */
export async function liveQuery(
  port: number,
  user: number,
  query: string,
  hear: (message: string) => void,
): Promise<() => void> {
  const request = get({ port, host: '127.0.0.1', path: '/api/stream', headers: { 'x-user': user }, agent: false })
  const [stream] = (await once(request, 'response')) as [IncomingMessage]
  const clientId = await new Promise<string>((resolve) => {
    let unread = ''
    stream.setEncoding('latin1').on('data', (chunk: string) => {
      const events = (unread + chunk).split('\n\n')
      unread = events.pop()!
      for (const event of events) {
        const data = /^data: ?(.*)/m.exec(event)?.[1] ?? ''
        if (event.includes('connectionId')) {
          resolve(data)
        } else if (data.startsWith('{"channel"')) {
          hear(data)
        }
      }
    })
  })
  const channel = `users:${user}:queries:top`
  await callRemult(port, user, 'POST', 'stream/subscribe', { channel, clientId })
  await callRemult(port, user, 'GET', `${query}&__action=liveQuery-${channel}`)
  // Ending it ourselves, or by stopping the server, is no fault.
  stream.on('error', () => {})
  return () => request.destroy()
}

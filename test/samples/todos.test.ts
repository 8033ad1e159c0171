import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { WebSocket } from 'ws'
import { needs } from '../support/needs'

const folder = mkdtempSync(join(tmpdir(), 'alula-'))
afterAll(() => rmSync(folder, { recursive: true }))

async function withSample(DATABASE_URL: string, work: (url: string) => Promise<void>) {
  const child = spawn(process.execPath, ['--import', 'tsx', 'samples/todos/main.ts'], {
    env: { ...process.env, DATABASE_URL, PORT: '0' },
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  const exited = once(child, 'exit')
  try {
    await work(/http:\/\/[\d.:]+/.exec(String(await once(child.stdout, 'data')))![0])
  } finally {
    child.kill('SIGTERM')
  }
  expect(await exited).toEqual([0, null])
}

const suite = (database: string) => () => {
  test('serves all six actions on both transports, keeps todos over a restart, and exits by itself', async () => {
    let kept: any
    const http = async (url: string, method: string, data?: object): Promise<any> =>
      (await fetch(url, { method, headers: { 'content-type': 'application/json' }, body: JSON.stringify(data) })).json()
    await withSample(database, async (url) => {
      const ws = new WebSocket(`${url}/ws`)
      const heard: string[] = []
      ws.on('message', (bytes) => {
        const frame = JSON.parse(String(bytes))
        if (frame.ref) {
          ws.emit('answer', frame.data)
        } else {
          heard.push(frame.eventName)
        }
      })
      await once(ws, 'open')
      const overSocket = async (action: string, id?: string, data?: object) => {
        ws.send(JSON.stringify({ ref: 1, eventName: `todos::${action}`, id, data }))
        return (await once(ws, 'answer'))[0]
      }
      const verbs: Record<string, string> = { create: 'POST', modify: 'PATCH', update: 'PUT', remove: 'DELETE' }
      const overHttp = (action: string, id = '', data?: object) =>
        http(`${url}/todos/${id}`, verbs[action] ?? 'GET', data)
      for (const call of [overHttp, overSocket]) {
        const made = await call('create', undefined, { text: 'a' })
        expect(await call('index')).toContainEqual({
          id: made.id,
          text: 'a',
          done: false,
          changedAt: expect.any(String),
        })
        expect(await call('read', made.id)).toEqual(made)
        expect(await call('modify', made.id, { done: true })).toMatchObject({ text: 'a', done: true })
        expect(await call('update', made.id, { text: 'b' })).toMatchObject({ text: 'b', done: false })
        expect(await call('remove', made.id)).toMatchObject({ text: 'b' })
      }
      expect(heard).toEqual(
        Array(2).fill(['todos::created', 'todos::modified', 'todos::updated', 'todos::removed']).flat(),
      )
      kept = await overHttp('create', undefined, { text: 'kept' })
    })
    await withSample(database, async (url) => expect(await http(`${url}/todos/${kept.id}`, 'DELETE')).toEqual(kept))
  }, 90_000)
}

describe('the todos sample on SQLite', suite(`sqlite:${join(folder, 'todos.sqlite')}`))
needs('POSTGRES_URL')('the todos sample on PostgreSQL', suite(process.env.POSTGRES_URL!))
needs('MYSQL_URL')('the todos sample on MariaDB', suite(process.env.MYSQL_URL!))

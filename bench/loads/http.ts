import assert from 'node:assert/strict'
import type { Contender } from '../contender'
import { keepBusy, type Load } from '../measure'
import { firstPage, input, shown, todoAt } from '../servers/work'
import { asSent, KeepAlive, type Exchange } from './keep-alive'

const exchanges = {
  read: { line: 'GET /todos/7', status: 200, check: (todo) => assert.deepEqual(todo, asSent(shown(todoAt(7)))) },
  index: { line: 'GET /todos', status: 200, check: (todos) => assert.deepEqual(todos, asSent(firstPage.map(shown))) },
  create: {
    line: 'POST /todos',
    body: JSON.stringify(input),
    status: 201,
    check(todo) {
      const { id, createdAt, ...rest } = todo as Record<string, string>
      assert.deepEqual([typeof id, Date.now() - Date.parse(createdAt) < 60_000, rest], ['string', true, input])
    },
  },
} satisfies Record<string, Exchange>

/** One action of the todo service, over REST. */
export function http(action: keyof typeof exchanges, connections = 50): (contender: Contender) => Promise<Load> {
  return async (contender) => {
    const url = `http://127.0.0.1:${contender.port}/todos`
    const invalid = await fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ ...input, priority: 9 }),
    })
    assert.deepEqual([invalid.status, (await fetch(`${url}/none`)).status], [400, 404])
    const client = new KeepAlive(contender.port, connections, () => exchanges[action])
    return {
      async run(ms) {
        const stretch = await client.use((senders) => keepBusy(senders, ms))
        assert((await contender.ask('hooksRan')) >= client.answers, 'The hooks did not run')
        return stretch
      },
      close: () => client.close(),
    }
  }
}

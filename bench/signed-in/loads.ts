import assert from 'node:assert/strict'
import type { Contender } from '../contender'
import { KeepAlive, type Exchange } from '../loads/keep-alive'
import { inTurns, type Load } from '../measure'
import { idOf, relatedTo, taskAt, taskCount, userCount } from './data'

type Row = { priority: number }

function withoutPriority({ priority, ...rest }: Row): object {
  assert(Number.isInteger(priority))
  return rest
}

/** A list of the tasks with the numbers `first`, `first - step` and so on. */
function newest(line: string, count: number, first: number, step: number, rowAt = taskAt): Exchange {
  return {
    line,
    status: 200,
    check(rows) {
      const expected = Array.from({ length: count }, (_, at) => rowAt(first - at * step))
      assert.deepEqual((rows as Row[]).map(withoutPriority), expected)
    },
  }
}

const lastOfSameUser = (task: number): number => taskCount - userCount + (task % userCount)

/** Each gives the request that the owner of a task makes. */
const exchanges = {
  read: (task) => ({
    line: `GET /tasks/${idOf(task)}`,
    status: 200,
    check: (row) => assert.deepEqual(withoutPriority(row as Row), taskAt(task)),
  }),
  mine: (task) => newest('GET /tasks?$sort[createdAt]=-1&$limit=25', 25, lastOfSameUser(task), userCount),
  everyones: () => newest('GET /feed?$sort[createdAt]=-1&$limit=25', 25, taskCount - 1, 1),
  modify(task) {
    const priority = Math.floor(Math.random() * 6)
    return {
      line: `PATCH /tasks/${idOf(task)}`,
      body: JSON.stringify({ priority }),
      status: 200,
      check: (row) => assert.deepEqual(row, { ...taskAt(task), priority }),
    }
  },
  related: (task) =>
    newest(
      'GET /tasks?$sort[createdAt]=-1&$limit=20&$include[project]=true&$include[commentCount]=true',
      20,
      lastOfSameUser(task),
      userCount,
      (number) => ({ ...taskAt(number), ...relatedTo(number) }),
    ),
} satisfies Record<string, (task: number) => Exchange>

export type Action = keyof typeof exchanges

/** A stranger, another user and a bad value are refused, so no contender is quick by leaving a guard out. */
async function checkGuards({ port }: Contender, tokens: readonly string[]): Promise<void> {
  const statusOf = async (token: string, priority?: number): Promise<number> => {
    const answer = await fetch(`http://127.0.0.1:${port}/tasks/${idOf(0)}`, {
      headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
      ...(priority !== undefined && { method: 'PATCH', body: JSON.stringify({ priority }) }),
    })
    return answer.status
  }
  const [owner, other] = tokens
  assert.deepEqual(
    [await statusOf(`${owner}x`), await statusOf(other), await statusOf(other, 1), await statusOf(owner, 9)],
    [401, 404, 404, 400],
  )
}

/** All users take turns, and go through all their tasks. */
export function signedIn(
  action: Action,
  tokens: readonly string[],
  connections: number,
): (contender: Contender) => Promise<Load> {
  return async (contender) => {
    await checkGuards(contender, tokens)
    let task = Math.floor(Math.random() * taskCount)
    const client = new KeepAlive(contender.port, connections, () => {
      task = (task + 7919) % taskCount
      return Object.assign(exchanges[action](task), { token: tokens[task % userCount] })
    })
    return {
      run: (ms) => client.use((senders) => inTurns(senders, ms)),
      close: () => client.close(),
      isByClock: true,
      slices: 6,
      warmUpMs: action === 'related' ? 8000 : 4000,
    }
  }
}

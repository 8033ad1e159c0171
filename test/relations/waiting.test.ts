import { BelongsTo, CountOf, createApp, Field, Model, type Related } from 'alula'
import { connect, SqlService } from 'alula/sql'
import { needs } from '../support/needs'
import { atEnd } from '../support/serve'

class Task {
  @Field({ type: Number }) id!: number
  @Field({ type: Number }) parentId?: number
  @BelongsTo('tasks', 'parentId') parent?: Related<Task>
  @CountOf('tasks', 'parentId') childCount?: Related<number>
}

@Model(Task)
class Tasks extends SqlService<Task> {}

function waitingForConnection(url: string) {
  /** The order in which a read with an include and three later reads end. `waitedMs` pass before the include is asked. */
  async function orderOfEnding($include: object, waitedMs: number, timeout?: number) {
    const db = connect(url, { pool: 1, timeout })
    const table = `t_${Math.random().toString(36).slice(2)}`
    atEnd(async () => {
      await db.schema.dropTable(table).execute()
      await db.destroy()
    })
    const tasks: any = createApp().use('/tasks', new Tasks({ db, table })).service('tasks')
    await tasks.create({})
    await tasks.create({ parentId: 1 })

    // The pool's clock stands still, but for one step after the first read.
    let now = performance.now()
    const clock = jest.spyOn(performance, 'now').mockImplementation(() => now)
    atEnd(() => clock.mockRestore())
    tasks.hooks({ after: { read: ({ id }: any) => void (id === 2 && (now += waitedMs)) } })

    const ended: string[] = []
    const read = (name: string, id: number, query = {}) => tasks.read(id, { query }).then(() => ended.push(name))
    const including = read('including', 2, { $include })
    // Lets the first call get ahead of the others, though not as far as its answer.
    await new Promise((resolve) => process.nextTick(resolve))
    await Promise.all([including, read('a', 1), read('b', 1), read('c', 1)])
    return ended
  }

  test.each(['parent', 'childCount'])('the statement for %s goes ahead of calls that have just come', async (name) => {
    expect(await orderOfEnding({ [name]: true }, 50)).toEqual(['a', 'including', 'b', 'c'])
  })

  test('but not ahead of calls that have waited long', async () => {
    expect(await orderOfEnding({ parent: true }, 150)).toEqual(['a', 'b', 'c', 'including'])
  })

  test('nor ahead of calls that have used a tenth of their timeout', async () => {
    expect(await orderOfEnding({ parent: true }, 95, 900)).toEqual(['a', 'b', 'c', 'including'])
  })
}

for (const name of ['POSTGRES_URL', 'MYSQL_URL']) {
  needs(name)(`calls that wait for a connection to ${name}`, () => waitingForConnection(process.env[name]!))
}

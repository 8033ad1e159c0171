import assert from 'node:assert'
import type { AddressInfo } from 'node:net'
import { BelongsTo, CountOf, createApp, Field, HasMany, TypedService } from 'alula'
import { SqlService } from 'alula/sql'
import { Kysely, PostgresDialect, sql } from 'kysely'
import { Pool } from 'pg'
import { spreadOf } from './measure'
import { number } from './report'

class Project {
  @Field() id!: string
}

class Task {
  @Field() id!: string
  @Field() projectId!: string
  @BelongsTo('projects', 'projectId') project?: Project
  @HasMany('comments', 'taskId') comments?: object[]
  @CountOf('comments', 'taskId') commentCount?: number
}

class Comment {
  @Field() id!: string
  @Field() taskId!: string
  @BelongsTo('tasks', 'taskId') task?: Task
}

const taskCount = 20
const queries = {
  includes: { $include: { project: true, commentCount: true, comments: { $sort: { id: -1 }, $limit: 3 } } },
  filter: { comments: { $some: { id: { $gt: '0' } } } },
}

/** The statements and the time of one request over REST, with 10,000 comments and then with 100,000. */
export async function relatedStatements(url: string, kind: keyof typeof queries): Promise<string> {
  let statements = 0
  const pool = new Pool({ connectionString: url })
  const db = new Kysely<object>({
    dialect: new PostgresDialect({ pool }),
    log: () => {
      statements++
    },
  })
  const tables = ['projects', 'tasks', 'comments'].map((name) => `bench_${process.pid}_${name}`)
  const [projects, tasks, comments] = tables
  const app = createApp({ logger: false })
    .use('/projects', new TypedService(Project, new SqlService({ db, table: projects })))
    .use('/tasks', new TypedService(Task, new SqlService({ db, table: tasks })))
    .use('/comments', new TypedService(Comment, new SqlService({ db, table: comments })))
  const run = (text: string): Promise<unknown> => sql.raw(text).execute(db)

  async function measure(port: number, size: number): Promise<string> {
    await run(
      `insert into ${comments} (id, "taskId") select n, n % ${taskCount} + 1 from generate_series(1, ${size}) n on conflict do nothing`,
    )
    await run(`analyze ${tables.join()}`)
    const address = `http://127.0.0.1:${port}/tasks?$json=${encodeURIComponent(JSON.stringify(queries[kind]))}`
    const times: number[] = []
    for (let round = 0; round < 21; round++) {
      statements = 0
      const began = performance.now()
      const rows = (await (await fetch(address)).json()) as Task[]
      times.push(performance.now() - began)
      assert.equal(rows.length, taskCount)
      assert(
        kind === 'filter' ||
          rows.every((row) => row.project && row.comments?.length === 3 && row.commentCount === size / taskCount),
      )
    }
    return `${statements} ${statements === 1 ? 'statement' : 'statements'} in ${number(spreadOf(times)[0])} ms`
  }

  try {
    const { port } = (await app.listen(0)).address() as AddressInfo
    await run(`insert into ${projects} (id) select n from generate_series(1, ${taskCount}) n`)
    await run(`insert into ${tasks} (id, "projectId") select n, n from generate_series(1, ${taskCount}) n`)
    return `${await measure(port, 10_000)}, then ${await measure(port, 100_000)}`
  } finally {
    await app.close()
    await run(`drop table if exists ${tables.join()}`)
    await db.destroy()
  }
}

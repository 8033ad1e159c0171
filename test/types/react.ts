import { BelongsTo, CountOf, createApp, HasMany, MapService, type Hidden, type Related } from 'alula'
import { createClient } from 'alula/client'
import { useLive, type LiveState } from 'alula/react'

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
const same = <A, B>(proof: Same<A, B>) => proof

class User {
  id!: string
  name!: string
  password!: Hidden<string>
}
class Comment {
  id!: string
  createdAt!: Date
  @BelongsTo('users', 'authorId') author?: Related<User>
}
class Task {
  id!: string
  title!: string
  @BelongsTo('users', 'assigneeId') assignee?: Related<User>
  @HasMany('comments', 'taskId') comments?: Related<Comment[]>
  @CountOf('comments', 'taskId') commentCount?: Related<number>
}

export const app = createApp()
  .use('/users', new MapService<User>())
  .use('/tasks', new MapService<Task>())
  .use('/teams/:teamId/tasks', new MapService<Task>())
  .use('/outbox', new MapService<Task>(), { methods: ['create'] })

const client = createClient<typeof app>({ url: '' })

export function useRows(title: string | undefined, teamId: string) {
  const users = useLive(client, 'users', {})
  same<typeof users, LiveState<{ id: string; name: string }>>(true)
  const tasks = useLive(client, `teams/${teamId}/tasks`, title && { query: { title, $sort: { title: 1 } } })
  same<typeof tasks, LiveState<{ id: string; title: string }>>(true)
  const untyped = useLive(createClient({ url: '' }), 'anything', { query: { any: 1, $include: { thing: true } } })
  same<typeof untyped.rows, readonly { [key: string]: unknown }[]>(true)

  const { rows } = useLive(
    client,
    'tasks',
    title && {
      query: { title, $include: { commentCount: true, comments: { $limit: 3, $include: { author: true } } } },
    },
  )
  const task = rows[0]!
  same<typeof task.commentCount, number>(true)
  const shown: [string, string | undefined] = [task.comments[0]!.createdAt, task.comments[0]!.author?.name]

  // @ts-expect-error it was not included
  void task.assignee
  // @ts-expect-error a hidden field is not sent
  void task.comments[0]!.author?.password
  // @ts-expect-error there is no such relation
  useLive(client, 'tasks', { query: { $include: { commentCount: true, owner: true } } })
  // @ts-expect-error there is no such field
  useLive(client, 'tasks', { query: { name: 'a' } })
  // @ts-expect-error a title is text
  useLive(client, 'tasks', { query: { title: 1 } })
  // @ts-expect-error there is no such service
  useLive(client, 'projects', {})
  // @ts-expect-error that service does not offer `index`
  useLive(client, 'outbox', {})
  // @ts-expect-error every row is asked for with `{}`
  useLive(client, 'tasks')
  return [shown, users, tasks, untyped]
}

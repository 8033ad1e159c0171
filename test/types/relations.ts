import {
  BelongsTo,
  CountOf,
  createApp,
  HasMany,
  MapService,
  Model,
  type Hidden,
  type HookedService,
  type Params,
  type Related,
} from 'alula'
import { createClient } from 'alula/client'

class User {
  id!: string
  name!: string
  password!: Hidden<string>
}
class Comment {
  id!: string
  text!: string
  createdAt!: Date
  @BelongsTo('users', 'authorId') author?: Related<User>
  @BelongsTo('tasks', 'taskId') task?: Related<Task>
}
class Task {
  id!: string
  title!: string
  @BelongsTo('users', 'assigneeId', { expose: ['name'] }) assignee?: Related<Pick<User, 'id' | 'name'>>
  @HasMany('comments', 'taskId') comments?: Related<Comment[]>
  @CountOf('comments', 'taskId') commentCount?: Related<number>
}

@Model(Task)
class Tasks extends MapService<Task> {}

const app = createApp().use('/tasks', Tasks)

export async function onTheClient() {
  const tasks = createClient<typeof app>({ url: '' }).service('tasks')
  const task = await tasks.read('1', {
    query: {
      $include: {
        assignee: true,
        commentCount: true,
        comments: { $limit: 3, $sort: { createdAt: -1 }, $include: { author: true } },
      },
    },
  })
  const shown: [number, string | undefined, string, string | undefined] = [
    task.commentCount,
    task.assignee?.name,
    task.comments[0]!.createdAt,
    task.comments[0]!.author?.name,
  ]
  await tasks.update(task.id, task)
  const list = tasks.live({
    query: {
      comments: { $some: { author: { $is: { name: 'Ann' } } } },
      $sort: { commentCount: -1, 'assignee.name': 1 },
      $include: { comments: { $select: ['text'] } },
    },
  })
  const text: string = list.getSnapshot()[0]!.comments[0]!.text

  // @ts-expect-error it was not selected
  void list.getSnapshot()[0]!.comments[0]!.createdAt
  // @ts-expect-error a hidden field is not sent
  void task.comments[0]!.author?.password
  // @ts-expect-error it was not included
  void task.comments[0]!.task
  // @ts-expect-error nothing was included
  void (await tasks.read('1')).comments
  // @ts-expect-error there is no such relation
  await tasks.index({ query: { $include: { comments: true, owner: true } } })
  // @ts-expect-error a comment has no such field
  await tasks.index({ query: { $include: { comments: { $limit: 1, $sort: { title: 1 } } } } })
  // @ts-expect-error a comment has no such relation
  await tasks.index({ query: { $include: { comments: { $include: { author: true, assignee: true } } } } })
  // @ts-expect-error a parent takes $is
  await tasks.index({ query: { assignee: { $some: { name: 'Ann' } } } })
  // @ts-expect-error a comment has no such field
  await tasks.index({ query: { comments: { $none: { title: 'x' } } } })
  // @ts-expect-error a user has no such field
  await tasks.index({ query: { $sort: { 'assignee.title': 1 } } })
  return [shown, text]
}

export async function onTheServer(params: Params) {
  const tasks = app.service('tasks')
  const rows = await tasks.index({
    paginate: false,
    query: { title: 'a', $include: { comments: { $include: { author: true } } } },
  })
  const shown: [Date, string | undefined] = [rows[0]!.comments[0]!.createdAt, rows[0]!.comments[0]!.author?.password]
  const { commentCount } = await tasks.findOne({ query: { $include: { commentCount: true } } })
  await tasks.index(params)
  await tasks.read('1', { ...params, query: { ...params.query, title: 'a' } })

  // @ts-expect-error it was not included
  void rows[0]!.assignee
  // @ts-expect-error there is no such relation
  await tasks.read('1', { query: { $include: { comments: true, owner: true } } })
  // @ts-expect-error a comment has no such field
  await tasks.index({ query: { $include: { comments: { text: 'a', title: 'a' } } } })
  return [shown, commentCount + 1]
}

// Code that knows no model compiles as before, and may give `$include` a meaning of its own.
export async function withAnyService<Inner>(service: HookedService<Inner>, params: Params) {
  await service.index(params)
  await service.index({ query: { title: 'a' } })
  await createApp()
    .service('any')
    .index({ query: { $include: ['mine'] } })
}

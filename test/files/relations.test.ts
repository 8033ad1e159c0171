import { readdirSync } from 'node:fs'
import {
  Access,
  BelongsTo,
  CountOf,
  createApp,
  Field,
  Forbidden,
  HasMany,
  MapService,
  nobody,
  owner,
  parent,
  TypedService,
  type Related,
} from 'alula'
import { FileRecord, FileService } from 'alula/files'
import { SqlService, transaction } from 'alula/sql'
import { scratchFolder } from '../support/processes'
import { eventually, serve, until } from '../support/serve'
import { onEveryDatabase } from '../support/stores'
import { filePart, filesIn, formEnd, openUpload, postForm } from './support'

class Task {
  id!: string
  @Field({ type: String }) userId!: string
  @HasMany('files', 'taskId') files?: Related<TaskFile[]>
  @CountOf('files', 'taskId') fileCount?: Related<number>
}

class TaskFile extends FileRecord {
  @Field({ type: String }) taskId!: string
  @Field({ type: Boolean, write: nobody }) isApproved: boolean = false
  @BelongsTo('tasks', 'taskId', { onDelete: 'cascade' }) task?: Related<Pick<Task, 'id' | 'userId'>>
}

@Access(owner('userId'))
class Tasks extends TypedService<Task> {}

@Access(parent('task'))
class Files extends FileService<TaskFile> {}

const [ann, bob] = [{ 'x-user': 'ann' }, { 'x-user': 'bob' }]
const file = Buffer.from('hello')

async function start(makeStore: () => object) {
  const folder = scratchFolder()
  const app = createApp()
    .use((req) => {
      req.serviceParams.user = { id: String(req.headers['x-user']) }
      return true
    })
    .use('/tasks', new Tasks(Task, makeStore()))
    .use('/files', new Files(TaskFile, makeStore(), { folder }))
  const served = await serve(app)
  const tasks = app.service('tasks')
  const files = app.service('files')
  return { ...served, app, folder, tasks, files, taskId: (await tasks.create({ userId: 'ann' })).id }
}

function suite(makeStore: () => object) {
  test('parent() and field rules guard an upload before any byte is stored', async () => {
    const { url, folder, taskId } = await start(makeStore)
    const statusFor = async (fields: Record<string, string>, headers: Record<string, string>) =>
      (await openUpload(`${url}/files`, fields, headers).answer).status
    expect(await statusFor({ taskId }, bob)).toBe(400)
    expect(await statusFor({ taskId: 'missing' }, ann)).toBe(400)
    expect(await statusFor({ taskId, isApproved: 'true' }, ann)).toBe(403)
    expect(readdirSync(folder)).toEqual([])
  })

  test('parent() guards the content, and includes work both ways with no key in them', async () => {
    const { url, http, taskId } = await start(makeStore)
    const { body } = await postForm(`${url}/files?$include[task]=true`, [['taskId', taskId], filePart()], ann)
    const { task, ...record } = body
    expect(task).toEqual({ id: taskId, userId: 'ann' })
    expect((await http('GET', `/files/${body.id}/content`, undefined, ann)).body).toBe('hello')
    expect((await http('GET', `/files/${body.id}/content`, undefined, bob)).status).toBe(404)
    const included = await http('GET', `/tasks/${taskId}?$include[files]=true&$include[fileCount]=true`, undefined, ann)
    expect(included.body).toEqual({ ...task, files: [record], fileCount: 1 })
    expect(record).not.toHaveProperty('storageKey')
  })

  test.each(['in bulk', 'one by one'])('a cascade that removes files %s takes their bytes', async (way) => {
    const { http, tasks, files, folder, taskId } = await start(makeStore)
    if (way === 'one by one') {
      files.hooks({ before: { remove() {} } })
    }
    const kept = await files.create({ file, taskId: (await tasks.create({ userId: 'ann' })).id })
    await Promise.all([1, 2, 3].map(() => files.create({ file, taskId })))
    expect((await http('DELETE', `/tasks/${taskId}`, undefined, ann)).status).toBe(200)
    await eventually(() => expect(filesIn(folder)).toEqual([kept.storageKey]))
  })

  test('an upload whose parent is removed meanwhile is refused, and leaves nothing', async () => {
    const { url, tasks, folder, taskId } = await start(makeStore)
    const { upload, answer } = openUpload(`${url}/files`, { taskId }, ann)
    await until(() => filesIn(folder, 'content').length === 1)
    await tasks.remove(taskId)
    upload.end(formEnd)
    expect([(await answer).status, filesIn(folder)]).toEqual([400, []])
  })
}

describe('files with relations on MapService', () => suite(() => new MapService()))

onEveryDatabase('files with relations', ({ db, table }) => {
  const makeStore = () => new SqlService({ db, table: table() })
  suite(makeStore)

  test('a cascade that is rolled back keeps the bytes', async () => {
    const { app, tasks, files, folder, taskId } = await start(makeStore)
    const { storageKey } = await files.create({ file, taskId })
    const undone = transaction(db, async () => {
      await tasks.remove(taskId)
      expect(await files.index()).toEqual([])
      throw new Forbidden()
    })
    await expect(undone).rejects.toBeInstanceOf(Forbidden)
    await app.close()
    expect(filesIn(folder)).toEqual([storageKey])
  })
})

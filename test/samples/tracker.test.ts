import { readdirSync, readFileSync } from 'node:fs'
import { createClient } from 'alula/client'
import { WebSocket } from 'ws'
import { examplePassword } from '../../samples/tracker/example-accounts'
import { atEnd, eventually } from '../support/serve'
import { onBothDatabases } from './start-tracker'

const paths = ['organisations', 'memberships', 'projects', 'tasks', 'comments', 'attachments'] as const
const file = new Blob(['bytes'], { type: 'text/plain' })

/** The status of a call's refusal. */
const refusal = (call: Promise<unknown>) =>
  call.then(
    () => 'allowed',
    ({ code }) => code,
  )

const refuses = async (code: number, call: Promise<unknown>) => expect(await refusal(call)).toBe(code)

/** A client, with each service as a property. */
function visitor(url: string): any {
  const client = createClient({ url, WebSocket })
  atEnd(() => client.close())
  const services = Object.fromEntries([...paths, 'users'].map((path) => [path, client.service(path)]))
  return { client, ...services, upload: (data: any) => client.files('attachments').upload(file, data) }
}

async function logIn(url: string, name: string, { isNew = false } = {}) {
  const user = visitor(url)
  const login = { email: `${name}@example.com`, password: examplePassword }
  if (isNew) {
    await user.users.create({ ...login, name })
  }
  const { id } = (await user.client.login(login)).user
  const [membership] = await user.memberships.index({ query: { userId: id } })
  return { ...user, id, membership }
}

/** Ann, Bo and Cy are the example organisation's admin, editor and viewer. Di is the admin of another. */
async function fourUsers(url: string) {
  const [ann, bo, cy] = [await logIn(url, 'ann'), await logIn(url, 'bo'), await logIn(url, 'cy')]
  const di = await logIn(url, 'di', { isNew: true })
  const organisation = await di.organisations.create({ name: 'Other' })
  const project = await di.projects.create({ orgId: organisation.id, name: 'Other' })
  const task = await di.tasks.create({ projectId: project.id, title: 'Other' })
  di.membership = (await di.memberships.index())[0]
  const [exampleTask] = await ann.tasks.index()
  return { ann, bo, cy, di, other: { organisation, project, task }, exampleTask }
}

test('the server is under 150 lines, with no cast', () => {
  const folder = 'samples/tracker/server'
  const source = readdirSync(folder)
    .map((name) => readFileSync(`${folder}/${name}`, 'utf8'))
    .join('')
  expect(source.trimEnd().split('\n').length).toBeLessThan(150)
  expect(source.replace(/\/\/ .*/g, '')).not.toMatch(/\b(as|any)\b|@ts-|prettier-ignore/)
})

onBothDatabases('the tracker', (start) => {
  test('holds each member to their role', async () => {
    const { url, output } = await start()
    const { ann, bo, cy, di, exampleTask: task } = await fourUsers(url)
    const { orgId } = ann.membership
    const role = 'admin'
    for (const { id, memberships, membership } of [bo, cy]) {
      expect([
        await refusal(memberships.modify(membership.id, { role })),
        await refusal(memberships.update(membership.id, { ...membership, role })),
        await refusal(memberships.modify(null, { role }, { query: { userId: id } })),
        await refusal(memberships.modify('unknown', { role })),
        await refusal(memberships.create({ orgId, userId: id, role })),
        await refusal(memberships.create({ orgId, userId: di.id, role })),
        await refusal(memberships.remove(ann.membership.id)),
      ]).toEqual([404, 403, 405, 404, 403, 403, 404])
    }
    await refuses(404, bo.organisations.modify(orgId, { name: 'Mine' }))
    await refuses(404, bo.projects.remove(task.projectId))
    await refuses(403, cy.projects.create({ orgId, name: 'Mine' }))
    await refuses(403, cy.tasks.create({ projectId: task.projectId, title: 'Mine' }))
    await refuses(404, cy.tasks.modify(task.id, { title: 'Mine' }))
    await refuses(404, cy.tasks.remove(task.id))
    await refuses(403, cy.upload({ taskId: task.id }))
    await refuses(404, ann.memberships.modify(ann.membership.id, { role: 'viewer' }))
    await refuses(404, ann.memberships.remove(ann.membership.id))
    await refuses(400, ann.memberships.modify(bo.membership.id, { userId: di.id }))
    expect((await ann.memberships.index()).map(({ role }: any) => role)).toEqual(['admin', 'editor', 'viewer'])

    const comment = await cy.comments.create({ taskId: task.id, text: 'Hello', authorId: ann.id })
    expect(comment.authorId).toBe(cy.id)
    await ann.memberships.modify(cy.membership.id, { role: 'editor' })
    expect(await cy.tasks.modify(task.id, { title: 'Mine' })).toMatchObject({ title: 'Mine', version: 2 })
    expect(output()).toMatch(/^Open [^\n]*\n$/)
  }, 120_000)

  test("keeps each organisation's rows to its members", async () => {
    const { url } = await start()
    const { ann, bo, di, other, exampleTask: task } = await fourUsers(url)
    const { orgId } = ann.membership
    const stranger = visitor(url)
    for (const path of paths) {
      const rows = await ann[path].index()
      const query = { id: { $in: rows.map(({ id }: any) => id) } }
      expect([path, await di[path].index({ query })]).toEqual([path, []])
      expect([await refusal(di[path].read(rows[0].id)), await refusal(stranger[path].index())]).toEqual([404, 401])
      expect([403, 404]).toContain(await refusal(di[path].remove(rows[0].id)))
    }
    const [attachment] = await ann.attachments.index()
    const download = ({ client }: any) =>
      fetch(`${url}/attachments/${attachment.id}/content`, {
        headers: { authorization: `Bearer ${client.accessToken}` },
      })
    expect([(await download(bo)).status, (await download(di)).status]).toEqual([200, 404])

    const mine = await di.upload({ taskId: other.task.id })
    const assigneeId = bo.membership.id
    await refuses(400, di.memberships.create({ orgId, userId: di.id }))
    await refuses(400, di.memberships.create({ orgId, userId: bo.id }))
    await refuses(400, di.projects.create({ orgId, name: 'In' }))
    await refuses(400, di.projects.modify(other.project.id, { orgId }))
    await refuses(400, di.tasks.create({ projectId: task.projectId, title: 'In' }))
    await refuses(400, di.tasks.modify(other.task.id, { projectId: task.projectId }))
    await refuses(404, di.tasks.modify(task.id, { projectId: other.project.id }))
    await refuses(400, di.tasks.modify(other.task.id, { assigneeId }))
    await refuses(400, di.comments.create({ taskId: task.id, text: 'In' }))
    await refuses(400, di.upload({ taskId: task.id }))
    await refuses(400, di.attachments.modify(mine.id, { taskId: task.id }))
    await refuses(404, di.client.files('attachments').url(attachment.id))

    // A member of both may read the rows of both, and still may not tie them together.
    await di.memberships.create({ orgId: other.organisation.id, userId: bo.id })
    expect([
      await refusal(bo.tasks.create({ projectId: other.project.id, title: 'Across', assigneeId })),
      await refusal(bo.tasks.modify(other.task.id, { assigneeId })),
      await refusal(bo.tasks.update(other.task.id, { ...other.task, assigneeId })),
      await refusal(bo.tasks.modify(task.id, { projectId: other.project.id })),
      await refusal(bo.tasks.modify(task.id, { projectId: other.project.id }, { query: { $select: ['title'] } })),
      await refusal(bo.projects.modify(task.projectId, { orgId: other.organisation.id })),
    ]).toEqual([400, 400, 400, 400, 400, 400])

    // Members see each other's names, and no more of the account.
    const members = await di.memberships.index({ query: { $include: { user: true }, $sort: { 'user.name': 1 } } })
    expect(members.find(({ userId }: any) => userId === bo.id).user).toEqual({ id: bo.id, name: 'Bo Example' })
    expect(await di.users.index()).toEqual([{ id: di.id, name: 'di', email: 'di@example.com' }])
    expect(await refusal(di.memberships.index({ query: { user: { $is: { password: { $like: '%' } } } } }))).toBe(400)
    expect(await di.memberships.index({ query: { user: { $is: { email: 'bo@example.com' } } } })).toEqual([])
  }, 120_000)

  test('tells a user of changes only while they are a member', async () => {
    const { url } = await start()
    const { ann, di, exampleTask: task } = await fourUsers(url)
    const heard: string[] = []
    di.comments.on('created', ({ text }: any) => heard.push(text))
    const board = di.tasks.live({ query: { projectId: task.projectId } })
    await eventually(() => expect([board.getStatus(), board.getSnapshot()]).toEqual(['live', []]))
    await ann.comments.create({ taskId: task.id, text: 'before' })

    const join = () => refusal(ann.memberships.create({ orgId: ann.membership.orgId, userId: di.id }))
    expect((await Promise.all([join(), join(), join()])).sort()).toEqual([409, 409, 'allowed'])
    await ann.comments.create({ taskId: task.id, text: 'during' })
    await eventually(() => expect([board.getSnapshot().length, heard]).toEqual([12, ['during']]))

    const [membership] = await ann.memberships.index({ query: { userId: di.id } })
    await ann.tasks.modify(task.id, { assigneeId: membership.id })
    await ann.memberships.remove(membership.id)
    await ann.comments.create({ taskId: task.id, text: 'after' })
    await eventually(() => expect(board.getSnapshot()).toEqual([]))
    expect([await di.comments.index(), heard]).toEqual([[], ['during']])
    expect(await ann.tasks.read(task.id)).not.toHaveProperty('assigneeId')

    await ann.organisations.remove(ann.membership.orgId)
    expect(await ann.organisations.index()).toEqual([])
  }, 120_000)
})

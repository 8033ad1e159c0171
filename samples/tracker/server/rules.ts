import { allOf, BadRequest, eachRecord, member, rowsOf } from 'alula'
import type { Organisation, Task } from './models'

export const members = (field: string) => member(field, 'memberships', { key: 'orgId' })
export const admins = (field: string) => member(field, 'memberships', { key: 'orgId', where: { role: 'admin' } })
export const editors = member('orgId', 'memberships', { where: { role: { $in: ['editor', 'admin'] } } })
// An admin changes only other members, so that the last admin cannot step down.
export const otherAdmins = allOf(admins('orgId'), ({ user }) => !!user && { userId: { $ne: user.id } })

export const addFirstAdmin = eachRecord<Organisation>(({ id }, { app, params: { user } }) => {
  return user && app.service('memberships').create({ orgId: id, userId: user.id, role: 'admin' })
})

// A user of two organisations may read the members of both, but must not assign a task across them.
export const checkAssignee = eachRecord<Task>(async (data, { app, id, params }) => {
  const stored = id ? await app.service('tasks').read(id, { ...params, query: {} }) : {}
  const { projectId, assigneeId } = { ...stored, ...data }
  const query = { id: assigneeId, organisation: { $is: { projects: { $some: { id: projectId } } } } }
  if (assigneeId && rowsOf(await app.service('memberships').index({ ...params, query })).length === 0) {
    throw new BadRequest('The assignee is not a member of this organisation')
  }
})

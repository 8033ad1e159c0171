import { rowsOf, type App } from 'alula'
import { exampleAccounts, examplePassword } from './example-accounts'
import type { Task } from './server/models'

interface ExampleTask extends Pick<Task, 'title' | 'status' | 'labels'> {
  assignee?: 'admin' | 'editor'
  comments?: string[]
  file?: string
}

const projects: Record<string, ExampleTask[]> = {
  Website: [
    { title: 'Write the pricing page', status: 'todo', labels: ['content'], assignee: 'admin', file: 'outline.txt' },
    { title: 'Add a dark theme', status: 'todo', labels: ['design', 'idea'], comments: ['Follow the system setting.'] },
    { title: 'Redirect the old blog addresses', status: 'todo', labels: ['infra'], assignee: 'editor' },
    { title: 'Translate the sign-up emails', status: 'todo', labels: ['content'] },
    {
      title: 'Checkout forgets the basket after log-in',
      status: 'doing',
      labels: ['bug', 'urgent'],
      assignee: 'editor',
      comments: ['It happens only in a second tab.', 'The cookie has the wrong path.', 'Thanks, I can test it today.'],
      file: 'steps.txt',
    },
    { title: 'Redraw the home page for small screens', status: 'doing', labels: ['design'], assignee: 'admin' },
    { title: 'Search within the help pages', status: 'doing', labels: ['idea'], assignee: 'editor' },
    {
      title: 'Serve images in three sizes',
      status: 'review',
      labels: ['infra'],
      assignee: 'editor',
      comments: ['Is the largest size needed?', 'Yes, for wide screens.'],
    },
    { title: 'Keyboard focus is lost in the menu', status: 'review', labels: ['bug'], assignee: 'admin' },
    { title: 'Choose the typeface', status: 'done', labels: ['design'], assignee: 'admin', file: 'shortlist.txt' },
    { title: 'Renew the certificate', status: 'done', labels: ['infra'], assignee: 'editor' },
    { title: 'Mend the footer links', status: 'done', labels: ['bug'], comments: ['All of them work again.'] },
  ],
  'Mobile app': [
    { title: 'Sketch the first screen', status: 'doing', labels: ['design'], assignee: 'admin' },
    { title: 'Work offline', status: 'todo', labels: ['idea'] },
  ],
  Handbook: [{ title: 'Describe a release', status: 'todo', labels: ['content'], assignee: 'editor' }],
}

/** Adds one organisation with its members and boards, if the database has no user yet. */
export async function addExampleData(app: App): Promise<void> {
  if (rowsOf(await app.service('users').index({ query: { $limit: 1 } })).length > 0) {
    return
  }
  const { id: orgId } = await app.service('organisations').create({ name: 'Example Studio' })
  const members = []
  for (const { name, email, role } of exampleAccounts) {
    const user = await app.service('users').create({ name, email, password: examplePassword })
    members.push(await app.service('memberships').create({ orgId, userId: user.id, role }))
  }
  for (const [name, tasks] of Object.entries(projects)) {
    const { id: projectId } = await app.service('projects').create({ orgId, name })
    for (const { assignee, comments = [], file, ...fields } of tasks) {
      const assigneeId = members.find(({ role }) => role === assignee)?.id
      const { id: taskId } = await app.service('tasks').create({ ...fields, projectId, assigneeId })
      for (const [at, text] of comments.entries()) {
        await app.service('comments').create({ taskId, text, authorId: members[at % members.length]?.userId })
      }
      if (file) {
        const bytes = Buffer.from('An example attachment.\n')
        await app.service('attachments').create({ taskId, file: bytes, name: file, type: 'text/plain' })
      }
    }
  }
}

import { Access, allOf, anyone, authenticated, createApp, Hook, Model, owner, parent, serveStatic } from 'alula'
import { authentication } from 'alula/auth'
import { FileService } from 'alula/files'
import { connect, SqlService, Transactional } from 'alula/sql'
import { addExampleData } from '../example-data'
import { Attachment, Comment, Membership, Organisation, Project, Task, User } from './models'
import { addFirstAdmin, admins, checkAssignee, editors, members, otherAdmins } from './rules'

@Model(User)
@Access({ create: anyone, read: owner('id') })
class Users extends SqlService<User> {}

@Model(Organisation)
@Access({ read: members('id'), create: authenticated, modify: admins('id'), remove: admins('id') })
@Hook('after', { create: addFirstAdmin })
@Transactional()
class Organisations extends SqlService<Organisation> {}

@Model(Membership)
@Access({ read: members('orgId'), create: otherAdmins, modify: otherAdmins, remove: otherAdmins })
class Memberships extends SqlService<Membership> {}

@Model(Project)
@Access({ read: members('orgId'), create: editors, modify: editors, remove: admins('orgId') })
class Projects extends SqlService<Project> {}

@Model(Task)
@Access(parent('project'))
@Hook('before', checkAssignee)
class Tasks extends SqlService<Task> {}

@Model(Comment)
@Access({ read: parent('task'), create: allOf(parent('task', { may: 'read' }), owner('authorId')) })
class Comments extends SqlService<Comment> {}

@Access(parent('task'))
class Attachments extends FileService<Attachment> {}

const { DATABASE_URL = 'sqlite:tracker.sqlite', UPLOADS = 'tracker-uploads', SECRET, PORT = '3030' } = process.env
const db = connect(DATABASE_URL)

export const app = createApp()
  .configure(authentication({ secret: SECRET ?? crypto.randomUUID() }))
  .use('/users', new Users({ db, table: 'users' }))
  .use('/organisations', new Organisations({ db, table: 'organisations' }))
  .use('/memberships', new Memberships({ db, table: 'memberships' }))
  .use('/projects', new Projects({ db, table: 'projects' }))
  .use('/tasks', new Tasks({ db, table: 'tasks' }))
  .use('/comments', new Comments({ db, table: 'comments' }))
  .use('/attachments', new Attachments(Attachment, new SqlService({ db, table: 'attachments' }), { folder: UPLOADS }))
  .use('/', serveStatic(`${__dirname}/../dist`))

declare module 'alula' {
  interface Register {
    app: typeof app
    user: Omit<User, 'password'>
  }
}

void app.listen(Number(PORT)).then(async () => {
  await addExampleData(app)
  console.log(`Open http://127.0.0.1:${PORT} in two tabs.`)
})

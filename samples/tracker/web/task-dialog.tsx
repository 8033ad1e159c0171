import { useLive } from 'alula/react'
import { useAttempt } from './attempt'
import { client, type Member, type Task } from './client'
import { Avatar, Dialog, QuickAdd } from './parts'
import { TaskForm } from './task-form'

interface TaskDialogProps {
  task: Task
  members: readonly Member[]
  mayEdit: boolean
  onClose: () => void
}

export function TaskDialog({ task, members, mayEdit, onClose }: TaskDialogProps) {
  return (
    <Dialog title="Task" onClose={onClose}>
      <TaskForm task={task} members={members} mayEdit={mayEdit} onSaved={onClose} />
      <Attachments taskId={task.id} mayEdit={mayEdit} />
      <Comments taskId={task.id} />
    </Dialog>
  )
}

function Attachments({ taskId, mayEdit }: { taskId: string; mayEdit: boolean }) {
  const { rows } = useLive(client, 'attachments', { query: { taskId } })
  const [attempt, fault] = useAttempt()
  const files = client.files('attachments')

  const upload = (input: HTMLInputElement) => {
    for (const file of input.files ?? []) {
      attempt(() => files.upload(file, { taskId }))
    }
    input.value = ''
  }
  // A link cannot send the token, so the server signs an address that works for a few minutes.
  const download = async (id: string, name: string) => {
    Object.assign(document.createElement('a'), { href: await files.url(id), download: name }).click()
  }

  return (
    <section>
      <h3>Attachments</h3>
      <div className="files">
        {rows.map(({ id, name, size }) => (
          <button key={id} onClick={() => attempt(() => download(id, name))}>
            {name} <small>{Math.ceil(size / 1000)} kB</small>
          </button>
        ))}
        {mayEdit && (
          <label className="upload">
            + Attach a file <input type="file" onChange={(e) => upload(e.target)} />
          </label>
        )}
      </div>
      {fault}
    </section>
  )
}

function Comments({ taskId }: { taskId: string }) {
  const { rows } = useLive(client, 'comments', { query: { taskId, $include: { author: true } } })
  return (
    <section>
      <h3>Comments</h3>
      {rows.map(({ id, author, text }) => (
        <div key={id} className="comment">
          <Avatar name={author?.name} />
          <p>
            <b>{author?.name}</b> {text}
          </p>
        </div>
      ))}
      <QuickAdd label="Write a comment" onAdd={(text) => client.service('comments').create({ taskId, text })} />
    </section>
  )
}

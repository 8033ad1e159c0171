import { Conflict } from 'alula/client'
import { useState } from 'react'
import { useAttempt } from './attempt'
import { client, columns, type Member, type Task } from './client'

interface TaskFormProps {
  task: Task
  members: readonly Member[]
  mayEdit: boolean
  onSaved: () => void
}

function fieldsOf({ title, status, assigneeId = '', labels, version }: Task) {
  return { title, status, assigneeId, labels: labels.join(', '), version }
}

type Draft = ReturnType<typeof fieldsOf>

export function TaskForm({ task, members, mayEdit, onSaved }: TaskFormProps) {
  // The form follows the live task until the user types. From then on it keeps the version that the user saw.
  const [draft, setDraft] = useState<Draft>()
  const [hasConflict, setHasConflict] = useState(false)
  const [attempt, fault] = useAttempt()
  const fields = draft ?? fieldsOf(task)
  const edit = (changes: Partial<Draft>) => setDraft({ ...fields, ...changes })

  const save = async (version: number) => {
    const labels = fields.labels.split(',').flatMap((text) => text.trim() || [])
    try {
      // The server answers 409, and changes nothing, if the task is no longer at this version.
      await client
        .service('tasks')
        .modify(task.id, { ...fields, labels, assigneeId: fields.assigneeId || null, version })
      onSaved()
    } catch (error) {
      if (!(error instanceof Conflict)) {
        throw error
      }
      setHasConflict(true)
    }
  }
  const discard = () => {
    setDraft(undefined)
    setHasConflict(false)
  }

  return (
    <form
      onSubmit={(event) => {
        event.preventDefault()
        attempt(() => save(fields.version))
      }}
    >
      <fieldset disabled={!mayEdit}>
        <label className="wide">
          Title <input value={fields.title} onChange={(e) => edit({ title: e.target.value })} />
        </label>
        <label>
          Status
          <select value={fields.status} onChange={(e) => edit({ status: columns[e.target.selectedIndex]?.status })}>
            {columns.map(({ status, name }) => (
              <option key={status} value={status}>
                {name}
              </option>
            ))}
          </select>
        </label>
        <label>
          Assignee
          <select value={fields.assigneeId} onChange={(e) => edit({ assigneeId: e.target.value })}>
            <option value="">Nobody</option>
            {members.map(({ id, user }) => (
              <option key={id} value={id}>
                {user?.name}
              </option>
            ))}
          </select>
        </label>
        <label>
          Labels
          <input placeholder="bug, urgent" value={fields.labels} onChange={(e) => edit({ labels: e.target.value })} />
        </label>
      </fieldset>
      {fault}
      {hasConflict && (
        <div className="conflict" role="alert">
          <b>Someone else changed this task while you were editing it.</b>
          <p>Your changes are not saved. Their version is: {summaryOf(task)}</p>
          <button type="button" onClick={discard}>
            Use their version
          </button>
          <button type="button" onClick={() => attempt(() => save(task.version))}>
            Overwrite with mine
          </button>
        </div>
      )}
      {mayEdit && !hasConflict && (
        <div className="actions">
          <button className="primary">Save</button>
          <button
            type="button"
            className="danger"
            onClick={() => attempt(() => client.service('tasks').remove(task.id))}
          >
            Delete
          </button>
        </div>
      )}
    </form>
  )
}

function summaryOf({ title, status, assignee, labels }: Task): string {
  const column = columns.find((column) => column.status === status)
  return [`“${title}”`, column?.name, assignee?.user?.name ?? 'Nobody', ...labels].join(' · ')
}

import { useState, type DragEvent } from 'react'
import { Fault, useAttempt } from './attempt'
import { client, columns, useMembers, useTasks, type Member, type Task } from './client'
import { MembersDialog } from './members-dialog'
import { Avatar, Count, Label, QuickAdd } from './parts'
import { TaskDialog } from './task-dialog'

interface BoardProps {
  project: { id: string; name: string }
  /** The membership of the user who is logged in. */
  membership: Member & { organisation?: { name: string } }
}

export function Board({ project, membership }: BoardProps) {
  const tasks = useTasks(project.id)
  const members = useMembers(membership.orgId).rows
  const [label, setLabel] = useState<string>()
  const [openId, setOpenId] = useState<string>()
  const [showsMembers, setShowsMembers] = useState(false)
  const [attempt, fault] = useAttempt()

  const mayEdit = membership.role !== 'viewer'
  const labels = [...new Set(tasks.rows.flatMap((task) => task.labels))].sort()
  const filter = labels.find((text) => text === label)
  const shown = tasks.rows.filter((task) => !filter || task.labels.includes(filter))
  const openTask = tasks.rows.find(({ id }) => id === openId)

  const add = (title: string, status: Task['status']) =>
    client.service('tasks').create({ projectId: project.id, title, status, labels: filter ? [filter] : [] })
  const drop = ({ dataTransfer }: DragEvent, status: Task['status']) => {
    const task = tasks.rows.find(({ id }) => id === dataTransfer.getData('task'))
    if (task && task.status !== status) {
      attempt(() => client.service('tasks').modify(task.id, { status }))
    }
  }

  return (
    <main className="board">
      <header>
        <div>
          <small>{membership.organisation?.name}</small>
          <h1>{project.name}</h1>
        </div>
        <span className={`status ${tasks.status}`}>{tasks.status}</span>
        <span className="avatars">
          {members.map(({ id, user }) => (
            <Avatar key={id} name={user?.name} />
          ))}
        </span>
        <button onClick={() => setShowsMembers(true)}>Members</button>
      </header>
      <div className="filters">
        <button aria-pressed={!filter} onClick={() => setLabel(undefined)}>
          All tasks
        </button>
        {labels.map((text) => (
          <button key={text} aria-pressed={text === filter} onClick={() => setLabel(text)}>
            {text}
          </button>
        ))}
      </div>
      <Fault message={tasks.error?.message} />
      {fault}
      <div className="columns">
        {columns.map(({ status, name }) => {
          const cards = shown.filter((task) => task.status === status)
          return (
            <section
              key={status}
              className={status}
              aria-label={name}
              onDragOver={(event) => event.preventDefault()}
              onDrop={(event) => drop(event, status)}
            >
              <h2>
                {name} <small>{cards.length}</small>
              </h2>
              {cards.map((task) => (
                <Card key={task.id} task={task} mayEdit={mayEdit} onOpen={() => setOpenId(task.id)} />
              ))}
              {mayEdit && <QuickAdd label="Add a task" onAdd={(title) => add(title, status)} />}
            </section>
          )
        })}
      </div>
      {openTask && (
        <TaskDialog task={openTask} members={members} mayEdit={mayEdit} onClose={() => setOpenId(undefined)} />
      )}
      {showsMembers && <MembersDialog members={members} me={membership} onClose={() => setShowsMembers(false)} />}
    </main>
  )
}

function Card({ task, mayEdit, onOpen }: { task: Task; mayEdit: boolean; onOpen: () => void }) {
  return (
    <article
      className="card"
      draggable={mayEdit}
      onDragStart={(event) => event.dataTransfer.setData('task', task.id)}
      onClick={onOpen}
    >
      <div className="labels">
        {[...new Set(task.labels)].map((text) => (
          <Label key={text} text={text} />
        ))}
      </div>
      <button className="title">{task.title}</button>
      <footer>
        <Count of="comments" count={task.commentCount} />
        <Count of="attachments" count={task.attachmentCount} />
        {task.assignee && <Avatar name={task.assignee.user?.name} />}
      </footer>
    </article>
  )
}

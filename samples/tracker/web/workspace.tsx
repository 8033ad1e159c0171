import { useLive } from 'alula/react'
import { useState } from 'react'
import { Fault } from './attempt'
import { Board } from './board'
import { client } from './client'
import { Avatar, QuickAdd, UserId } from './parts'

export function Workspace({ onLogout }: { onLogout: () => void }) {
  const [chosenOrgId, setChosenOrgId] = useState<string>()
  const [chosenProjectId, setChosenProjectId] = useState<string>()

  // A user may read only their own record, so this list is whoever is logged in.
  const [me] = useLive(client, 'users', {}).rows
  const mine = useLive(client, 'memberships', me && { query: { userId: me.id, $include: { organisation: true } } })
  const membership = mine.rows.find(({ orgId }) => orgId === chosenOrgId) ?? mine.rows[0]
  const projects = useLive(client, 'projects', membership && { query: { orgId: membership.orgId } })
  const project = projects.rows.find(({ id }) => id === chosenProjectId) ?? projects.rows[0]

  const addOrganisation = async (name: string) => {
    const { id } = await client.service('organisations').create({ name })
    setChosenOrgId(id)
  }
  const addProject = async (name: string) => {
    const { id } = await client.service('projects').create({ orgId: membership?.orgId, name })
    setChosenProjectId(id)
  }

  return (
    <div className="workspace">
      <nav>
        <p className="brand">Tracker</p>
        <h3>Organisations</h3>
        {mine.rows.map(({ orgId, organisation }) => (
          <button key={orgId} aria-current={orgId === membership?.orgId} onClick={() => setChosenOrgId(orgId)}>
            {organisation?.name}
          </button>
        ))}
        <QuickAdd label="New organisation" onAdd={addOrganisation} />
        {membership && <h3>Projects</h3>}
        {projects.rows.map(({ id, name }) => (
          <button key={id} aria-current={id === project?.id} onClick={() => setChosenProjectId(id)}>
            {name}
          </button>
        ))}
        {membership && membership.role !== 'viewer' && <QuickAdd label="New project" onAdd={addProject} />}
        <footer className="person">
          <Avatar name={me?.name} />
          <span>
            <b>{me?.name}</b>
            <small>{membership?.role}</small>
          </span>
          <button onClick={onLogout}>Log out</button>
        </footer>
      </nav>
      {membership && project ? (
        <Board key={project.id} project={project} membership={membership} />
      ) : (
        <main className="empty">
          <Fault message={(mine.error ?? projects.error)?.message} />
          {projects.status === 'live' && <h1>This organisation has no project yet</h1>}
          {mine.status === 'live' && !membership && (
            <>
              <h1>You are not a member of any organisation</h1>
              <UserId id={me?.id} />
            </>
          )}
        </main>
      )}
    </div>
  )
}

import { useAttempt } from './attempt'
import { client, type Member } from './client'
import { Avatar, Dialog, QuickAdd, UserId } from './parts'

const roles: Member['role'][] = ['viewer', 'editor', 'admin']
const memberships = client.service('memberships')

interface MembersDialogProps {
  members: readonly Member[]
  me: Member
  onClose: () => void
}

export function MembersDialog({ members, me, onClose }: MembersDialogProps) {
  const [attempt, fault] = useAttempt()
  const isAdmin = me.role === 'admin'
  return (
    <Dialog title="Members" onClose={onClose}>
      {members.map(({ id, role, user }) => (
        <div key={id} className="person">
          <Avatar name={user?.name} />
          <b>{user?.name}</b>
          {isAdmin && id !== me.id ? (
            <>
              <select
                aria-label={`Role of ${user?.name}`}
                value={role}
                onChange={(e) => attempt(() => memberships.modify(id, { role: roles[e.target.selectedIndex] }))}
              >
                {roles.map((name) => (
                  <option key={name}>{name}</option>
                ))}
              </select>
              <button
                className="danger"
                aria-label={`Remove ${user?.name}`}
                onClick={() => attempt(() => memberships.remove(id))}
              >
                Remove
              </button>
            </>
          ) : (
            <small>{role}</small>
          )}
        </div>
      ))}
      {fault}
      {isAdmin && (
        <QuickAdd label="Add a member by user id" onAdd={(userId) => memberships.create({ orgId: me.orgId, userId })} />
      )}
      <UserId id={me.userId} />
    </Dialog>
  )
}

import { createClient } from 'alula/client'
import { useLive } from 'alula/react'
import type { app } from '../server/app'

// The token is kept for each tab, so that two tabs can be two users.
export const client = createClient<typeof app>({ url: location.origin, accessToken: sessionStorage.getItem('token') })

/** The members of an organisation, with their names. */
export function useMembers(orgId: string) {
  return useLive(client, 'memberships', { query: { orgId, $include: { user: true } } })
}

/** A project's tasks with all that their cards show. The list follows comments, attachments and assignees too. */
export function useTasks(projectId: string) {
  return useLive(client, 'tasks', {
    query: {
      projectId,
      $include: { assignee: { $include: { user: true } }, commentCount: true, attachmentCount: true },
    },
  })
}

export type Member = ReturnType<typeof useMembers>['rows'][number]
export type Task = ReturnType<typeof useTasks>['rows'][number]

export const columns: { status: Task['status']; name: string }[] = [
  { status: 'todo', name: 'To do' },
  { status: 'doing', name: 'In progress' },
  { status: 'review', name: 'In review' },
  { status: 'done', name: 'Done' },
]

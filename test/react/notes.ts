// The component that the tests render, on the server and in the browser.
import type { Client } from 'alula/client'
import { useLive } from 'alula/react'
import { createElement } from 'react'

/** Each render so far, as `asked status rows`. */
export const renders: string[] = []

export function Notes({ client, query }: { client: Client<any>; query?: Record<string, any> }) {
  // Copied, so that the hook gets another object on each render, as it does from an inline literal.
  const { rows, status, error, total } = useLive(client as Client, 'notes', query && { query: { ...query } })
  const texts = rows.map(({ text }) => text).join()
  renders.push(`${query?.topic} ${status} ${texts}`.trim())
  return createElement('p', { 'data-total': total, title: error?.message }, `${status} ${error?.code ?? texts}`.trim())
}

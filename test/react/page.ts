/// <reference lib="dom" />
// Runs in the browser. The tests call what it exports.
import { createClient } from 'alula/client'
import { Activity, createElement, StrictMode } from 'react'
import { flushSync } from 'react-dom'
import { hydrateRoot } from 'react-dom/client'
import { Notes } from './notes'

export { renders } from './notes'

const open = new Set<number>()
let opened = 0

/** Notes each list that is subscribed to, until it is closed or the server refuses it. */
class RecordingSocket extends WebSocket {
  constructor(url: string) {
    super(url)
    this.addEventListener('message', ({ data }) => {
      const { ref, subscription, error } = JSON.parse(data)
      if (error) {
        open.delete(ref ?? subscription)
      }
    })
  }

  send(text: string) {
    const { type, ref } = JSON.parse(text)
    if (type === 'subscribe') {
      opened++
      open.add(ref)
    } else if (type === 'unsubscribe') {
      open.delete(ref)
    }
    super.send(text)
  }
}

/** How many lists were ever opened, and how many of them are still open. */
export const lists = () => ({ opened, open: open.size })

export const client = createClient({ url: location.origin, WebSocket: RecordingSocket })

function tree(query?: Record<string, any>, mode: 'visible' | 'hidden' = 'visible') {
  const children = createElement(Notes, { client, query })
  return createElement(StrictMode, null, createElement(Activity, { mode, children }))
}

const root = hydrateRoot(document.querySelector('main')!, tree({ topic: 'a' }))

/** Renders, and gives the text that the browser would paint first. */
export function show(...args: Parameters<typeof tree>) {
  flushSync(() => root.render(tree(...args)))
  return document.querySelector('main')!.textContent
}

export const unmount = () => root.unmount()

import { createClient } from 'alula/client'
import { find, listOf, onSubmit, report, showLinkState } from './dom'
import type { app } from './app'

const client = createClient<typeof app>({ url: location.origin })
const todos = client.service('todos')
const live = todos.live({ query: { $sort: { id: -1 }, $limit: 200 } })

const draw = listOf<ReturnType<typeof live.getSnapshot>[number]>(find('#todos'), (item, { id, text, done }) => {
  const box = find<HTMLInputElement>('input', item)
  box.checked = done
  // The box shows what the server has, so a click only asks for the change.
  box.onclick = (event) => {
    event.preventDefault()
    void report(() => todos.modify(id, { done: !done }))
  }
  find('span', item).textContent = text
  find('button', item).onclick = () => void report(() => todos.remove(id))
})

live.subscribe((rows) => {
  draw(rows)
  const left = rows.filter(({ done }) => !done).length
  find('#left').textContent =
    live.getStatus() === 'loading' ? 'Loading…' : (live.error?.message ?? `${left} left to do`)
})
onSubmit(find('form'), ({ text }) => todos.create({ text }))
showLinkState(client)

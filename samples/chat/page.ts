import { createClient, type LiveList } from 'alula/client'
import { find, listOf, onSubmit, report, showLinkState } from '../shared/dom'
import type { createChat } from './app'

type Room = { id: string; name: string }
type Message = { id: string; author: string; text: string }

// Kept for each tab, so that two tabs can be two people.
const client = createClient<ReturnType<typeof createChat>>({
  url: location.origin,
  accessToken: sessionStorage.getItem('token'),
})
const rooms = client.service('rooms').live({ query: { $sort: { name: 1 }, $limit: 100 } })
let current: { roomId: string; messages: LiveList<Message> } | undefined

const drawMessages = listOf<Message>(find('#messages'), (item, { author, text }) => {
  find('b', item).textContent = author
  find('span', item).textContent = text
})

const drawRooms = listOf<Room>(find('#rooms'), (item, room) => {
  const button = find('button', item)
  button.textContent = room.name
  button.ariaCurrent = String(room.id === current?.roomId)
  button.onclick = () => void report(() => client.service('rooms').join({ roomId: room.id }).then(enter))
})

function enter(room: Room | undefined): void {
  current?.messages.close()
  current = room && {
    roomId: room.id,
    messages: client.service('messages').live({ query: { roomId: room.id, $sort: { id: -1 } } }),
  }
  current?.messages.subscribe(drawMessages)
  find('#room').hidden = !room
  find('#room h2').textContent = room?.name ?? ''
  drawRooms(rooms.getSnapshot())
}

function showLogin(): void {
  const token = client.accessToken
  if (token) {
    sessionStorage.setItem('token', token)
  } else {
    sessionStorage.removeItem('token')
  }
  find('#login').hidden = !!token
  find('#chat').hidden = find('#logout').hidden = !token
  enter(undefined)
}

onSubmit(find('#login'), async ({ email, password, isNew }) => {
  if (isNew) {
    await client.service('users').create({ email, password })
  }
  await client.login({ email, password })
  showLogin()
})
onSubmit(find('#new-room'), ({ name }) => client.service('rooms').create({ name }).then(enter))
onSubmit(find('#say'), ({ text }) => client.service('messages').create({ roomId: current?.roomId, text }))
find('#logout').onclick = () => void client.logout().then(showLogin)

// A user may read only their own record, so this list is whoever is logged in.
client
  .service('users')
  .live()
  .subscribe(([me]) => (find('#me').textContent = me?.email ?? ''))
rooms.subscribe(drawRooms)
client.on('logout', showLogin)
showLinkState(client)
showLogin()

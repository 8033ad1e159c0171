import { MemoryService } from '@feathersjs/memory'
import { createApp } from 'alula'
import { createClient } from 'alula/client'

interface Message {
  id: number
  text: string
}

const app = createApp().use('/messages', new MemoryService<Message>())
const messages = app.service('messages')

export const one: Promise<Message> = messages.create({ text: 'Hello' })
export const many: Promise<Message[]> = messages.create([{ text: 'Hello' }])
export const sent = createClient<typeof app>({ url: '' }).service('messages').create({ text: 'Hello' })
// @ts-expect-error: text is a string.
export const wrong = messages.create({ text: 1 })

const readOnly = createApp().use('/time', { find: () => [{ now: 1 }] })
// @ts-expect-error: the service has no create.
export const absent = readOnly.service('time').create({ now: 2 })

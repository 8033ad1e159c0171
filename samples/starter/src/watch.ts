// A client that logs in and prints its todos whenever they change: npx tsx src/watch.ts EMAIL PASSWORD
import { existsSync } from 'node:fs'
import { createClient } from 'alula/client'
import { WebSocket } from 'ws'
import type { Api } from './app'

if (existsSync('.env')) {
  process.loadEnvFile()
}
const [email, password] = process.argv.slice(2)
const client = createClient<Api>({ url: `http://127.0.0.1:${process.env.PORT ?? 3030}`, WebSocket })

client.login({ email, password }, { timeout: 5000 }).then(
  () => {
    const todos = client.service('todos').live({ query: { done: false } })
    todos.subscribe((rows) =>
      console.log(
        todos.getStatus(),
        rows.map(({ text }) => text),
      ),
    )
  },
  (error: Error) => {
    console.error(error.message)
    client.close()
  },
)

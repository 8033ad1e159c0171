import { randomBytes } from 'node:crypto'
import type { AddressInfo } from 'node:net'
import { createChat } from './app'

// With no SECRET, everyone is logged out by a restart.
const { DATABASE_URL = 'sqlite:chat.sqlite', SECRET = randomBytes(32).toString('hex'), PORT = '3030' } = process.env

void createChat(DATABASE_URL, SECRET)
  .listen(Number(PORT))
  .then((server) => {
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`
    console.log(
      `Chat is at ${url}. Sign up with:\n  curl ${url}/users -d email=ann@example.com -d password=long-enough`,
    )
  })

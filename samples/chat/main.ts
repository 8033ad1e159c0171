import { randomBytes } from 'node:crypto'
import type { AddressInfo } from 'node:net'
import { pages } from '../shared/pages'
import { createChat } from './app'

// With no SECRET, everyone is logged out by a restart.
const { DATABASE_URL = 'sqlite:chat.sqlite', SECRET = randomBytes(32).toString('hex'), PORT = '3030' } = process.env

void createChat(DATABASE_URL, SECRET)
  .configure(pages(__dirname))
  .listen(Number(PORT))
  .then((server) => console.log(`Open http://127.0.0.1:${(server.address() as AddressInfo).port} in two tabs.`))

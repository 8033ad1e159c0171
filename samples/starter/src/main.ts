import { existsSync } from 'node:fs'
import type { AddressInfo } from 'node:net'
import { makeApp } from './app'

if (existsSync('.env')) {
  process.loadEnvFile()
}
const { DATABASE_URL = 'sqlite:app.sqlite', SECRET, PORT = '3030', HOST = '127.0.0.1' } = process.env

void makeApp(DATABASE_URL, SECRET)
  .listen(Number(PORT), HOST)
  .then((server) => console.log(`Try the API at http://${HOST}:${(server.address() as AddressInfo).port}/docs`))

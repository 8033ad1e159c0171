import type { AddressInfo } from 'node:net'
import { app } from './app'

void app.listen(Number(process.env.PORT ?? 3030)).then((server) => {
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`
  console.log(`Open ${url} in two tabs. The API is described at ${url}/docs. Or try:`)
  console.log(`  curl ${url}/todos -H 'content-type: application/json' -d '{"text":"Try Alula"}'`)
})

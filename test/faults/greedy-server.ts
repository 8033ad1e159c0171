// A process of its own, so that a full heap ends it, as it would for a user.
import type { AddressInfo } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { Action, createApp, Field, MapService, Model, Service, TypedService } from 'alula'
import { graphql } from 'alula/graphql'
import { primus } from 'alula/primus'
import { socketio } from 'alula/socketio'

class Row {
  @Field({ type: String }) text!: string
}

class Page {
  @Field({ type: String }) text!: string
}

const seen = { started: 0, disconnects: 0, logs: [] as string[] }

/** Each answer is 750 KB. The id says how it comes: `now`, `soon` in the same turn, or `late`. */
@Model(Page)
class Pages extends Service {
  read(id: string) {
    const page = () => ({ id, text: Buffer.alloc(750_000, 'x').toString() })
    seen.started++
    if (id === 'now') {
      return page()
    }
    return (id === 'late' ? sleep(20) : Promise.resolve()).then(page)
  }
  @Action() async hold(data: unknown) {
    seen.started++
    await sleep(60_000)
    return data
  }
}

async function main() {
  const rows = new MapService<Row>({ multi: true })
  const stream = { write: (line: string) => seen.logs.push(JSON.parse(line).msg) }
  const app = createApp({ logger: { level: 'warn', stream } })
    .configure(socketio())
    .configure(primus({ transformer: process.env.TRANSFORMER ?? 'websockets' }))
    .configure(graphql())
    .use('/probe', { index: () => seen })
    .use('/pages', Pages)
    .use('/rows', new TypedService(Row, rows))
    .on('disconnect', () => seen.disconnects++)
  for (let at = 0; at < Number(process.env.ROWS ?? 0); at++) {
    await rows.create({ text: `${at} `.padEnd(60, 'x') })
  }
  const server = await app.listen(0)
  console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`)
}

void main()
// So that it cannot outlive a test run that was itself killed.
setTimeout(() => process.exit(1), 300_000).unref()

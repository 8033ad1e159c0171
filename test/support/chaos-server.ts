import { appendFileSync } from 'node:fs'
import type { AddressInfo } from 'node:net'
import { Access, anyone, createApp, Model } from 'alula'
import { redisEvents } from 'alula/redis'
import { connect, sqlEvents, SqlService } from 'alula/sql'
import { IsInt, IsString } from 'class-validator'

class Card {
  @IsString() team!: string
  @IsInt() rank!: number
}

@Model(Card)
@Access({ read: ({ headers }) => ({ team: headers?.['x-team'] }), write: anyone })
class Cards extends SqlService<Card> {}

const { DATABASE_URL, REDIS_URL, TABLE, LOG_PREFIX, LISTENER_FILE } = process.env
const db = connect(DATABASE_URL!)
const app = createApp().use('/cards', new Cards({ db, table: TABLE! }))

if (LOG_PREFIX) {
  app.configure(sqlEvents({ db, prefix: LOG_PREFIX, instanceTimeout: 2000 }))
  app.service('cards').onChange('file', (change) => {
    appendFileSync(LISTENER_FILE!, `${JSON.stringify({ pid: process.pid, ...change })}\n`)
  })
  // Only the test creates by POST. The write has been committed by now, and no other instance has been told of it.
  app.service('cards').hooks({ after: { create: () => void process.kill(process.pid, 'SIGKILL') } })
} else {
  app.configure(redisEvents({ url: REDIS_URL, instanceTimeout: 2000 }))
}

void app.listen(0).then((server) => console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`))
// So that it cannot outlive a test run that was itself killed.
setTimeout(() => process.exit(1), 180_000)

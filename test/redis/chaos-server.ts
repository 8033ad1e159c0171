import type { AddressInfo } from 'node:net'
import { Access, anyone, createApp, Model } from 'alula'
import { redisEvents } from 'alula/redis'
import { connect, SqlService } from 'alula/sql'
import { IsInt, IsString } from 'class-validator'

class Card {
  @IsString() team!: string
  @IsInt() rank!: number
}

@Model(Card)
@Access({ read: ({ headers }) => ({ team: headers?.['x-team'] }), write: anyone })
class Cards extends SqlService<Card> {}

const { POSTGRES_URL, REDIS_URL, TABLE } = process.env
const app = createApp()
  .configure(redisEvents({ url: REDIS_URL, instanceTimeout: 2000 }))
  .use('/cards', new Cards({ db: connect(POSTGRES_URL!), table: TABLE! }))

void app.listen(0).then((server) => console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`))
// So that it cannot outlive a test run that was itself killed.
setTimeout(() => process.exit(1), 180_000)

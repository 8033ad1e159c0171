import { createApp, Field, Model } from 'alula'
import { connect, sqlEvents, SqlService } from 'alula/sql'

class Card {
  @Field({ type: String }) team?: string
  @Field({ type: 'integer' }) rank?: number
}

@Model(Card)
class Cards extends SqlService<Card> {}

const { DATABASE_URL, TABLE, LOG_PREFIX } = process.env
const db = connect(DATABASE_URL!)

export const app = createApp()
  .configure(sqlEvents({ db, prefix: LOG_PREFIX! }))
  .use('/cards', new Cards({ db, table: TABLE!, migrate: false }))

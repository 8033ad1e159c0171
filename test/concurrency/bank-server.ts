import type { AddressInfo } from 'node:net'
import { createApp, Field, Model } from 'alula'
import { connect, idempotency, SqlService, Transactional } from 'alula/sql'
import { IsInt, IsString, Min } from 'class-validator'

class Account {
  @IsInt() @Min(0) @Field({ atomic: true }) balance!: number
}

class Transfer {
  @IsString() label!: string
  @IsString() from!: string
  @IsString() to!: string
  @IsInt() @Min(1) amount!: number
  /** Whether to move the money by locked reads, and not by operators. */
  @Field() locks = false
}

@Model(Account)
class Accounts extends SqlService<Account> {}

@Model(Transfer)
class Transfers extends SqlService<Transfer> {
  @Transactional()
  async create(transfer: Transfer) {
    const accounts: any = this.app.service('accounts')
    const { from, to, amount, locks } = transfer
    // In the order of the ids, so that no two transfers wait for each other.
    for (const id of [from, to].sort()) {
      const step = id === from ? -amount : amount
      const balance = locks ? (await accounts.read(id, { lock: true })).balance + step : { $inc: step }
      await accounts.modify(id, { balance })
    }
    return super.create(transfer)
  }
}

const { POSTGRES_URL, PREFIX, PORT } = process.env
const db = connect(POSTGRES_URL!)
const app = createApp()
  .configure(idempotency({ db, table: `${PREFIX}_keys` }))
  .use('/accounts', new Accounts({ db, table: `${PREFIX}_accounts`, multi: true }))
  .use('/transfers', new Transfers({ db, table: `${PREFIX}_transfers` }))

void app
  .listen(Number(PORT))
  .then((server) => console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`))
// So that it cannot outlive a test run that was itself killed.
setTimeout(() => process.exit(1), 180_000)

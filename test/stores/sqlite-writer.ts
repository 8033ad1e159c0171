// Opens ten new files in a folder, each at the same moment as the other processes, and writes ten notes to each.
import { readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createApp, Field, TypedService } from 'alula'
import { connect, SqlService } from 'alula/sql'

class Note {
  @Field({ type: Number }) id!: number
}

const [folder = '', processes] = process.argv.slice(2)

async function waitForTheOthers(round: number) {
  writeFileSync(join(folder, `ready-${round}-${process.pid}`), '')
  const giveUpAt = Date.now() + 20_000
  while (readdirSync(folder).filter((name) => name.startsWith(`ready-${round}-`)).length < Number(processes)) {
    if (Date.now() > giveUpAt) {
      throw new Error('Another process has failed')
    }
    await new Promise((resolve) => setTimeout(resolve, 1))
  }
}

async function main() {
  for (let round = 0; round < 10; round++) {
    await waitForTheOthers(round)
    const db = connect(`sqlite:${join(folder, `${round}.db`)}`)
    const store = new TypedService<any>(Note, new SqlService({ db, table: 'notes' }))
    const notes = createApp({ logger: false }).use('/notes', store).service('notes')
    for (let count = 0; count < 10; count++) {
      await notes.create({})
    }
    await db.destroy()
  }
}

void main()

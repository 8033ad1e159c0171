import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { join } from 'node:path'
import { connect } from 'alula/sql'
import { sql } from 'kysely'
import { needs } from '../support/needs'
import { freePort, launch, scratchFolder } from '../support/processes'
import { atEnd } from '../support/serve'

async function emptyPostgres() {
  const schema = `tracker_${randomBytes(6).toString('hex')}`
  const admin = connect(process.env.POSTGRES_URL!)
  await sql.raw(`create schema ${schema}`).execute(admin)
  atEnd(async () => {
    await sql.raw(`drop schema ${schema} cascade`).execute(admin)
    await admin.destroy()
  })
  const url = new URL(process.env.POSTGRES_URL!)
  url.searchParams.set('options', `-c search_path=${schema}`)
  return url.href
}

/** Runs the sample by its one command, until the test ends. */
async function startTracker(databaseUrl: string) {
  const env = { PORT: await freePort(), DATABASE_URL: databaseUrl, UPLOADS: scratchFolder(), SECRET: 's'.repeat(32) }
  async function start() {
    // In a group of its own, so that a signal reaches the server behind npm.
    const { child, output } = await launch('npm', ['run', '-s', 'tracker'], /Open http/, env, { detached: true })
    const closed = once(child, 'close')
    let isRunning = true
    async function stop() {
      if (isRunning) {
        isRunning = false
        process.kill(-child.pid!, 'SIGKILL')
      }
      await closed
    }
    atEnd(stop)
    return { stop, output }
  }
  return { url: `http://127.0.0.1:${env.PORT}`, start, ...(await start()) }
}

/** Declares a suite for SQLite and for PostgreSQL. `start` gives a tracker with only its example data. */
export function onBothDatabases(title: string, suite: (start: () => ReturnType<typeof startTracker>) => void) {
  describe(`${title} on SQLite`, () => suite(() => startTracker(`sqlite:${join(scratchFolder(), 'db.sqlite')}`)))
  needs('POSTGRES_URL')(`${title} on PostgreSQL`, () => suite(async () => startTracker(await emptyPostgres())))
}

import { dialectOf } from './dialects'
import { sql, type Database } from './kysely'
import { runnerOn, Values } from './statement'

/** Work on one connection. */
export type Work<Result> = (connection: Database) => Promise<Result>

/** Runs work on a connection, which nothing else uses until the work ends. */
export type WithConnection = <Result>(work: Work<Result>) => Promise<Result>

/** How a block of statements begins and ends. */
export interface BlockOptions {
  /** Whether a transaction is open already, so that the block is a savepoint. */
  readonly isNested: boolean
  /** Whether `timeout` applies to the block's statements. */
  readonly isTimed: boolean
}

let savepoints = 0
const rolledBack = new Error('Rolled back')

/** Runs work between a begin and a commit, or inside a savepoint. If the work fails, all of it is undone. */
export async function runInBlock<Result>(
  connection: Database,
  { isNested, isTimed }: BlockOptions,
  work: () => Promise<Result>,
): Promise<Result> {
  const dialect = dialectOf(connection)
  const runTimed = runnerOn(connection)
  const run = async (text: string): Promise<unknown> =>
    isTimed ? runTimed(text, new Values(dialect)) : sql.raw(text).execute(connection)
  const savepoint = `savepoint alula_${++savepoints}`

  const rollBackToSavepoint = async (): Promise<void> => {
    try {
      await run(`rollback to ${savepoint}`)
    } catch {
      // MySQL ends the whole transaction over a deadlock, and would then commit each later statement by itself.
      // The transaction that is begun in its place has none of the savepoints, so it can only be rolled back.
      await run('rollback')
      await run(dialect.begin)
    }
  }

  await run(isNested ? savepoint : dialect.begin)
  try {
    const result = await work()
    await run(isNested ? `release ${savepoint}` : 'commit')
    return result
  } catch (error) {
    // If the rollback fails too, the connection is gone, and the first error says why.
    await (isNested ? rollBackToSavepoint() : run('rollback')).catch(() => {})
    throw error
  }
}

/** A transaction or a savepoint that has begun on one database, and stays open until `commit` or `rollBack`. */
export interface OpenTransaction {
  readonly connection: Database
  /** Statements and nested savepoints take turns, since savepoints cannot overlap. */
  readonly inTurn: WithConnection
  commit(): Promise<void>
  rollBack(): Promise<void>
}

/** Begins a transaction, or a savepoint, on the connection that `withConnection` provides. */
export function begin(withConnection: WithConnection, isNested: boolean): Promise<OpenTransaction> {
  return new Promise((resolve, reject) => {
    // Kysely lends a connection only for as long as a callback runs, so this one waits for `commit` or `rollBack`.
    const stayOpen = (connection: Database): Promise<void> =>
      new Promise((succeed, fail) => {
        let lastTurn: Promise<unknown> = Promise.resolve()
        const inTurn: WithConnection = (work) => {
          const done = lastTurn.then(() => work(connection))
          lastTurn = done.catch(() => {})
          return done
        }
        const endWith = async (settle: () => void): Promise<void> => {
          await lastTurn
          settle()
          await ended
        }
        resolve({ connection, inTurn, commit: () => endWith(succeed), rollBack: () => endWith(() => fail(rolledBack)) })
      })

    const ended = withConnection((connection) => {
      const inSavepoint = (): Promise<void> =>
        runInBlock(connection, { isNested: true, isTimed: true }, () => stayOpen(connection))
      // A database may abort a transaction over an error that was caught, and then accept COMMIT without a word.
      // Releasing a savepoint fails in that case, so even the outermost transaction has one.
      return isNested ? inSavepoint() : runInBlock(connection, { isNested: false, isTimed: true }, inSavepoint)
    })
    ended.catch(reject)
  })
}

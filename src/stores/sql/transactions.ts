import type { Kysely } from 'kysely'
import { Enclose } from '../../decorators/declare'
import type { ServiceDecorator } from '../../decorators/records'
import { unitsOfWork, type UnitOfWork } from '../../service/commit'
import { dialectOf } from './dialects'
import { translated } from './failures'
import { sql, type Database } from './kysely'

/** Lends a connection for as long as the work takes. */
type Lender = <Result>(work: (connection: Database) => Promise<Result>) => Promise<Result>

/** An open transaction or savepoint on one database. */
interface Session {
  readonly connection: Database
  /** Statements and nested savepoints take turns, since savepoints cannot overlap. */
  readonly lend: Lender
  end(commit: boolean): Promise<void>
}

let savepoints = 0
const rolledBack = new Error('Rolled back')

/** Runs work between a begin and a commit, or inside a savepoint where a transaction is open. */
async function bracket<Result>(connection: Database, nested: boolean, work: () => Promise<Result>): Promise<Result> {
  const run = (statement: string): Promise<unknown> => sql.raw(statement).execute(connection)
  const name = `savepoint alula_${++savepoints}`
  await run(nested ? name : dialectOf(connection).begin)
  try {
    const result = await work()
    await run(nested ? `release ${name}` : 'commit')
    return result
  } catch (error) {
    // Where this fails too, the connection or the transaction is gone, and the first error says why.
    // MySQL ends it over a deadlock, and would then commit each later statement by itself. The one that is begun in
    // its place has none of the savepoints, so it can only be rolled back.
    await run(nested ? `rollback to ${name}` : 'rollback')
      .catch(() => nested && run('rollback').then(() => run(dialectOf(connection).begin)))
      .catch(() => {})
    throw error
  }
}

function openSession(borrow: Lender, nested: boolean): Promise<Session> {
  return new Promise((opened, failed) => {
    const closed = borrow((connection) => {
      const held = (): Promise<void> =>
        new Promise((commit, rollBack) => {
          let turn: Promise<unknown> = Promise.resolve()
          const lend: Lender = (work) => {
            const done = turn.then(() => work(connection))
            turn = done.catch(() => {})
            return done
          }
          const end = async (keep: boolean): Promise<void> => {
            await turn
            if (keep) {
              commit()
            } else {
              rollBack(rolledBack)
            }
            await closed
          }
          opened({ connection, lend, end })
        })
      // A database may abort a transaction over an error that was caught, and then accept COMMIT without a word.
      // Releasing a savepoint fails in that case.
      return bracket(connection, nested, nested ? held : () => bracket(connection, true, held))
    })
    closed.catch(failed)
  })
}

/** A transaction, or one nested in another. It begins on each database when that is first used. */
class Unit implements UnitOfWork {
  readonly #parent: Unit | undefined
  readonly #sessions = new Map<Database, Promise<Session>>()
  readonly #holding = new Set<Database>()
  readonly #held: (() => void)[] = []
  #state: 'open' | 'committing' | 'committed' | 'failed' = 'open'

  constructor(parent: Unit | undefined) {
    this.#parent = parent
  }

  /** The unit that the running code belongs to. Work that outlives a committed unit belongs to the one around it. */
  static current(): Unit | undefined {
    let unit = unitsOfWork.getStore() as Unit | undefined
    while (unit && (unit.#state === 'committing' || unit.#state === 'committed')) {
      unit = unit.#parent
    }
    return unit
  }

  /** Whether this unit, or one around it, has a connection of the database. */
  holds(db: Database): boolean {
    return (this.#state === 'open' && this.#holding.has(db)) || (this.#parent?.holds(db) ?? false)
  }

  hold(action: () => void): void {
    if (this.#state === 'failed') {
      return
    }
    if (this.#state !== 'committed') {
      this.#held.push(action)
    } else if (this.#parent) {
      this.#parent.hold(action)
    } else {
      action()
    }
  }

  sessionOn(db: Database): Promise<Session> {
    if (this.#state !== 'open') {
      return Promise.reject(new Error('The transaction that this call belongs to has ended'))
    }
    let session = this.#sessions.get(db)
    if (!session) {
      const parent = this.#parent
      const borrow: Lender = parent
        ? async (work) => (await parent.sessionOn(db)).lend(work)
        : (work) =>
            db.connection().execute((connection) => {
              this.#holding.add(db)
              return work(connection)
            })
      this.#sessions.set(db, (session = openSession(borrow, parent !== undefined)))
    }
    return session
  }

  async run<Result>(work: () => Promise<Result>): Promise<Result> {
    let result: Result
    try {
      result = await unitsOfWork.run(this, work)
      this.#state = 'committing'
      for (const session of this.#sessions.values()) {
        await session.then((open) => open.end(true)).catch(rethrow)
      }
    } catch (error) {
      this.#state = 'failed'
      await Promise.allSettled([...this.#sessions.values()].map(async (session) => (await session).end(false)))
      throw error
    }
    this.#state = 'committed'
    for (const action of this.#held) {
      this.hold(action)
    }
    return result
  }
}

function rethrow(error: unknown): never {
  throw translated(error)
}

/** Whether the running code is inside a transaction. */
export function inTransaction(): boolean {
  return Unit.current() !== undefined
}

/** Whether the running code is inside a transaction that has begun on this database. */
export function holdsConnection(db: Database): boolean {
  return Unit.current()?.holds(db) ?? false
}

/** Runs one statement: in the present transaction, if there is one. */
export async function onDatabase<Result>(
  db: Database,
  work: (connection: Database) => Promise<Result>,
): Promise<Result> {
  const unit = Unit.current()
  return unit ? (await unit.sessionOn(db)).lend(work) : work(db)
}

/** Runs statements that stand or fall together, and whose failure does not spoil a transaction around them. */
export function atomically<Result>(db: Database, work: (connection: Database) => Promise<Result>): Promise<Result> {
  if (inTransaction()) {
    return onDatabase(db, (connection) => bracket(connection, true, () => work(connection)))
  }
  return db.connection().execute((connection) => bracket(connection, false, () => work(connection)))
}

/**
 * Runs work in a transaction that every nested `SqlService` call joins, and holds their events until it commits.
 * Make your own queries on the Kysely that `work` is given.
 *
 * @example
 * await transaction(db, async () => {
 *   await app.service('accounts').modify(from, { balance: 0 })
 *   await app.service('transfers').create({ from, to })
 * })
 */
export function transaction<Tables, Result>(
  db: Kysely<Tables>,
  work: (db: Kysely<Tables>) => Result | Promise<Result>,
): Promise<Result> {
  const unit = new Unit(Unit.current())
  return unit.run(async () => work((await unit.sessionOn(db as Database).catch(rethrow)).connection as Kysely<Tables>))
}

/** Runs each call of a method, or of a whole service, in a transaction that its hooks and all nested calls join. */
export function Transactional(): ServiceDecorator {
  return Enclose('Transactional', (run) => new Unit(Unit.current()).run(run))
}

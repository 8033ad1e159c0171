import type { Kysely } from 'kysely'
import { Enclose } from '../../decorators/declare'
import type { ServiceDecorator } from '../../decorators/records'
import { unitsOfWork, type LockHolder, type UnitOfWork } from '../../changes/commit'
import { translated } from './failures'
import type { Database } from './kysely'
import { begin, runInBlock, type OpenTransaction, type WithConnection, type Work } from './open-transaction'

/** One run of `transaction()` or of a `@Transactional()` method. It begins on each database when that is first used. */
class Transaction implements UnitOfWork, LockHolder {
  readonly waitsFor = new Set<LockHolder>()
  readonly #parent: Transaction | undefined
  readonly #opened = new Map<Database, Promise<OpenTransaction>>()
  /** The databases of which this transaction has taken a connection. */
  readonly #connected = new Set<Database>()
  readonly #afterCommit: (() => void)[] = []
  readonly #atEnd: ((isInDoubt: boolean) => void)[] = []
  #state: 'open' | 'committing' | 'committed' | 'failed' = 'open'

  constructor(parent: Transaction | undefined) {
    this.#parent = parent
  }

  /** The transaction that the running code is in. Work that outlives a committed one belongs to the one around it. */
  static current(): Transaction | undefined {
    let current = unitsOfWork.getStore() as Transaction | undefined
    while (current && (current.#state === 'committing' || current.#state === 'committed')) {
      current = current.#parent
    }
    return current
  }

  /** Whether this transaction, or one around it, has a connection of the database. */
  holdsConnection(db: Database): boolean {
    return (this.#state === 'open' && this.#connected.has(db)) || (this.#parent?.holdsConnection(db) ?? false)
  }

  get lockHolder(): LockHolder | undefined {
    return this.#parent?.lockHolder ?? (this.#state === 'open' ? this : undefined)
  }

  onEnd(action: (isInDoubt: boolean) => void): void {
    this.#atEnd.push(action)
  }

  hold(action: () => void): void {
    if (this.#state === 'failed') {
      return
    }
    if (this.#state !== 'committed') {
      this.#afterCommit.push(action)
    } else if (this.#parent) {
      this.#parent.hold(action)
    } else {
      action()
    }
  }

  openOn(db: Database): Promise<OpenTransaction> {
    if (this.#state !== 'open') {
      return Promise.reject(new Error('The transaction that this call belongs to has ended'))
    }
    let opened = this.#opened.get(db)
    if (!opened) {
      opened = begin(this.#connectionOf(db), this.#parent !== undefined)
      this.#opened.set(db, opened)
    }
    return opened
  }

  async run<Result>(work: () => Promise<Result>): Promise<Result> {
    let result: Result
    let isInDoubt = false
    try {
      result = await unitsOfWork.run(this, work)
      this.#state = 'committing'
      for (const opened of this.#opened.values()) {
        await opened.then((open) => open.commit()).catch(throwTranslated)
      }
    } catch (error) {
      isInDoubt = this.#state === 'committing'
      this.#state = 'failed'
      await Promise.allSettled([...this.#opened.values()].map((opened) => opened.then((open) => open.rollBack())))
      throw error
    } finally {
      this.#atEnd.forEach((action) => action(isInDoubt))
    }
    this.#state = 'committed'
    for (const action of this.#afterCommit) {
      this.hold(action)
    }
    return result
  }

  /** A nested transaction takes a turn on its parent's connection. The outermost takes one from the pool. */
  #connectionOf(db: Database): WithConnection {
    const parent = this.#parent
    if (parent) {
      return async (work) => (await parent.openOn(db)).inTurn(work)
    }
    return (work) =>
      db.connection().execute((connection) => {
        this.#connected.add(db)
        return work(connection)
      })
  }
}

function throwTranslated(error: unknown): never {
  throw translated(error)
}

/** Whether the running code is inside a transaction. */
export function inTransaction(): boolean {
  return Transaction.current() !== undefined
}

/** Whether the running code is inside a transaction that has begun on this database. */
export function holdsConnection(db: Database): boolean {
  return Transaction.current()?.holdsConnection(db) ?? false
}

/** Runs one statement: in the present transaction, if there is one. */
export async function onDatabase<Result>(db: Database, work: Work<Result>): Promise<Result> {
  const current = Transaction.current()
  return current ? (await current.openOn(db)).inTurn(work) : work(db)
}

/**
 * Runs statements that stand or fall together, and whose failure does not spoil a transaction around them. The
 * `timeout` of `connect` applies only with `isTimed`, since a schema change may take long.
 */
export function atomically<Result>(db: Database, work: Work<Result>, { isTimed = false } = {}): Promise<Result> {
  const isNested = inTransaction()
  const block: Work<Result> = (connection) => runInBlock(connection, { isNested, isTimed }, () => work(connection))
  return isNested ? onDatabase(db, block) : db.connection().execute(block)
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
  const started = new Transaction(Transaction.current())
  return started.run(async () => {
    const { connection } = await started.openOn(db as Database).catch(throwTranslated)
    return work(connection as Kysely<Tables>)
  })
}

/** Runs each call of a method, or of a whole service, in a transaction that its hooks and all nested calls join. */
export function Transactional(): ServiceDecorator {
  return Enclose('Transactional', runInTransaction)
}

/** @internal Runs work in a transaction, which begins on each database when that is first used. */
export function runInTransaction<Result>(work: () => Promise<Result>): Promise<Result> {
  return new Transaction(Transaction.current()).run(work)
}

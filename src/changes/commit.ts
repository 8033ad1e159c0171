import { AsyncLocalStorage } from 'node:async_hooks'

/** Work that commits or rolls back as one. */
export interface UnitOfWork {
  /** Keeps an action until the commit, and drops it on a rollback. Once the unit has committed, runs it at once. */
  hold(action: () => void): void
  /** Whose locks the unit takes. Absent once the unit has ended. */
  readonly lockHolder?: LockHolder | undefined
}

/** An outermost transaction, as the owner of locks. */
export interface LockHolder {
  /** The holders whose locks in memory it is waiting for. */
  readonly waitsFor: Set<LockHolder>
  /** Runs an action when the transaction has committed or rolled back. After a commit that failed, it is in doubt which. */
  onEnd(action: (isInDoubt: boolean) => void): void
}

/** The unit of work that the running code is in. It costs nothing until the first transaction runs. */
export const unitsOfWork = new AsyncLocalStorage<UnitOfWork | undefined>()

/** Whether the running code is inside a transaction. */
export function isInTransaction(): boolean {
  return unitsOfWork.getStore() !== undefined
}

/** The open transaction that would hold a lock taken by the running code. */
export function currentLockHolder(): LockHolder | undefined {
  return unitsOfWork.getStore()?.lockHolder
}

/** Runs an action once the present transaction commits, or at once outside of one. */
export function afterCommit(action: () => void): void {
  const unit = unitsOfWork.getStore()
  if (unit) {
    unit.hold(action)
  } else {
    action()
  }
}

/** Runs an action once the outermost transaction has ended either way, or at once outside of one. */
export function afterTransaction(action: (isInDoubt: boolean) => void): void {
  const holder = currentLockHolder()
  const run = (isInDoubt: boolean): void => outsideTransaction(() => action(isInDoubt))
  if (holder) {
    holder.onEnd(run)
  } else {
    run(false)
  }
}

/** Runs work that a write set off, but that must not join the writer's transaction. */
export function outsideTransaction<Result>(work: () => Result): Result {
  return unitsOfWork.getStore() ? unitsOfWork.run(undefined, work) : work()
}

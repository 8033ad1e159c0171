/** A value, or a promise of it. */
export type Awaitable<Value> = Value | Promise<Value>

/** Whether a value must be waited for. Query builders and other thenables count. */
export function isPromise(value: unknown): value is Promise<unknown> {
  return typeof value === 'object' && value !== null && typeof (value as { then?: unknown }).then === 'function'
}

/** Goes on at once with a plain value, and later with a promise, so that sync work never waits for a tick. */
export function andThen<Value, Next>(
  value: Awaitable<Value>,
  next: (value: Value) => Awaitable<Next>,
): Awaitable<Next> {
  return isPromise(value) ? Promise.resolve(value).then(next) : next(value)
}

/** Like `Promise.all`, but gives the list itself when nothing in it is a promise. */
export function allOf<Value>(values: Awaitable<Value>[]): Awaitable<Value[]> {
  return values.some(isPromise) ? Promise.all(values) : (values as Value[])
}

/** Runs foreign code and hands its failure, thrown or rejected, to `recover`. */
export function attempt<Value>(
  work: () => Awaitable<Value>,
  recover: (error: unknown) => Awaitable<Value>,
): Awaitable<Value> {
  try {
    const value = work()
    return isPromise(value) ? Promise.resolve(value).catch(recover) : value
  } catch (error) {
    return recover(error)
  }
}

/** Settles as `work` does. If that takes over `ms`, it gives what `onTimeout` returns or throws. */
export async function withDeadline<Value>(work: Promise<Value>, ms: number, onTimeout: () => Value): Promise<Value> {
  let timer: NodeJS.Timeout | undefined
  const timeUp = new Promise((resolve) => {
    timer = setTimeout(resolve, ms)
  })
  try {
    return await Promise.race([work, timeUp.then(onTimeout)])
  } finally {
    clearTimeout(timer)
  }
}

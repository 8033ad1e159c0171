// Loaded into every server first. On Node 20, a full garbage collection while no `nextTick` is waiting can leave
// `nextTick` slow for good, which costs a server about 15%. Whether that happens is chance, so all are spared it alike.
import { executionAsyncResource } from 'node:async_hooks'

/** While one of `nextTick`'s objects lives, V8 keeps what it has learned of their shape. */
export const kept: object[] = []

process.nextTick(() => kept.push(executionAsyncResource()))

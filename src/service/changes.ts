import { AsyncLocalStorage } from 'node:async_hooks'
import { statusOf } from '../errors/expose'
import type { Condition, QuerySchema } from '../query/types'
import type { Fields } from '../values/records'
import { bindingsOf, type Binding } from './binding'
import { afterCommit } from './commit'

/** The rows that a write touched, as they were and as they are; `undefined` where any row may have changed. */
export type Touched = readonly Fields[] | undefined

/** Learns what a piece of work reads, so that it can be done again when that changes. */
export type Reader = (bindings: readonly Binding[], where?: Condition, schema?: QuerySchema) => void

/** The reader that the running code works for. It costs nothing until the first subscription. */
export const readers = new AsyncLocalStorage<Reader | undefined>()

/** Says which of a service's rows are about to be read: with no condition, any. */
export function noteRead(service: object, where?: Condition, schema?: QuerySchema): void {
  readers.getStore()?.(bindingsOf(service), where, schema)
}

/** Tells each place where a service is mounted of a write, once that has committed. */
export function noteWrite(service: object, touched: Touched): void {
  afterCommit(() => {
    for (const binding of bindingsOf(service)) {
      binding.changed(touched)
    }
  })
}

/** A write that was refused changed nothing. One that broke may have been carried out all the same. */
export function noteFailedWrite(service: object, error: unknown): void {
  if (statusOf(error) >= 500) {
    noteWrite(service, undefined)
  }
}

/** The records that stores' writes gave. An override that gives them back went through the store, which has noted the write. */
export const notedResults = new WeakSet<object>()

import type { App } from '../app/app'
import type { Limits } from '../call/limits'
import type { Mount } from '../call/mount'
import type { Position } from './log'

/** Where a bus hands what it reads. */
export interface Inbox {
  /** Takes every entry of the shared log, in order. One that was seen before comes with no text. */
  record(position: Position, text: string | undefined): void
  /** Acts on an entry that another instance wrote. One from before this instance began is only checked. */
  apply(position: Position, text: string, isHistory: boolean): void
}

/** Carries entries between instances, and puts them in one order. */
export interface Bus {
  /** Whether all that this instance has delivered came in the shared order. */
  readonly isInStep: boolean
  start(inbox: Inbox): Promise<void>
  /** Never fails. `deliver` is called once: at the entry's place in the order, or with no place while there is none. */
  send(text: string, deliver?: (position: Position | undefined) => void): void
  ping(): Promise<unknown>
  close(): Promise<void>
}

/** What makes the bus, for each app that has one. */
export const buses = new WeakMap<App, (mounts: readonly Mount[], limits: Limits) => Bus>()

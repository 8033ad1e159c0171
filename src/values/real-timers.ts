// A test's fake timers replace the globals, and some replace the exports of `node:timers` too. Answers that wait for a
// faked timer would never be sent, so these are read once, when Alula loads.
import * as timers from 'node:timers'
import * as timerPromises from 'node:timers/promises'

export const { clearTimeout, setImmediate, setTimeout } = timers
export const sleep = timerPromises.setTimeout

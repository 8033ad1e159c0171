import type { AppLimits } from '../call/limits'
import { isPromise, type Awaitable } from '../values/awaitable'
import { clearTimeout, setImmediate, setTimeout } from '../values/real-timers'
import type { SendBuffer } from './send-buffer'
import type { RawSocket } from './transport'

interface WaitingCall {
  readonly bytes: number
  readonly serve: () => Awaitable<void>
}

/** How many calls start in one turn of the event loop, and how many run before any has been answered. */
const burstCalls = 16
/** The socket libraries share no event for a buffer that has drained, so a full one is looked at this often. */
const drainCheckMs = 10
/** Each time that this passes with no answer, more calls start: slow calls may be waiting for later ones. */
const widenMs = 50
/** How long the calls of a client that has said goodbye may go without progress. */
const lingerMs = 2000

/**
 * Decides when a socket's calls run. They start in order, and wait while the socket has too many running, or too much
 * unread. An answer cannot be held back once its call runs, so a burst starts slowly, as TCP does: small answers let
 * more calls run at once, and large ones fewer.
 */
export class CallWindow {
  readonly #limits: AppLimits
  readonly #socket: RawSocket
  readonly #sendBuffer: SendBuffer
  readonly #waiting: WaitingCall[] = []
  #waitingBytes = 0
  #running = 0
  #runningBytes = 0
  /** How many calls may run at once, going by the size of recent answers. */
  #width = burstCalls
  #startedThisTurn = 0
  #isTurnEndDue = false
  #isPaused = false
  /** Whether the calls that wait were ever held back by unread answers. */
  #hasFallenBehind = false
  #isClosed = false
  #retry: NodeJS.Timeout | undefined
  #goodbye: { readonly deadline: NodeJS.Timeout; readonly done: () => void } | undefined

  constructor(limits: AppLimits, socket: RawSocket, sendBuffer: SendBuffer) {
    this.#limits = limits
    this.#socket = socket
    this.#sendBuffer = sendBuffer
  }

  /** How many calls run or wait. */
  get size(): number {
    return this.#running + this.#waiting.length
  }

  get waitingBytes(): number {
    return this.#waitingBytes
  }

  /** Runs a call now or later. `bytes` is the memory that its input takes, and `serve` must not fail. */
  admit(bytes: number, serve: () => Awaitable<void>): void {
    if (this.#isClosed) {
      return
    }
    if (this.#waiting.length === 0 && this.#hasRoom()) {
      this.#run(bytes, serve)
      return
    }
    this.#waiting.push({ bytes, serve })
    this.#waitingBytes += bytes
    // Frames that were already read still arrive after a pause, which is why it comes at half the limit.
    const { callsPerSocket, callBytesPerSocket } = this.#limits
    if (this.#waiting.length >= callsPerSocket || this.#waitingBytes >= callBytesPerSocket / 2) {
      this.#isPaused = true
      this.#socket.pause()
    }
    this.#resumeAtTurnEnd()
  }

  /** Counts an answer that is about to be written. `false` means that the socket is closed, so it must not be. */
  acceptAnswer(bytes: number): boolean {
    const fitting = this.#limits.sendBurstBytes / 4 / bytes
    this.#width = Math.max(1, Math.min(this.#width + 1, fitting))
    return this.#sendBuffer.accept(bytes, 'answer')
  }

  /**
   * The socket has closed, and the calls that wait are dropped. The exception is a client that kept up and then said
   * goodbye: it may have sent writes without waiting for their answers, so `done` is called once those have started.
   */
  close(saidGoodbye: boolean, done: () => void): void {
    const keptUp = !this.#sendBuffer.isClosed && !this.#hasFallenBehind
    this.#isClosed = true
    this.#sendBuffer.close()
    if (saidGoodbye && keptUp && this.#waiting.length > 0) {
      this.#goodbye = { deadline: setTimeout(() => this.#dropWaiting(), lingerMs).unref(), done }
      return
    }
    this.#dropWaiting()
    done()
  }

  #dropWaiting(): void {
    const goodbye = this.#goodbye
    this.#goodbye = undefined
    this.#waiting.length = 0
    this.#waitingBytes = 0
    clearTimeout(this.#retry)
    clearTimeout(goodbye?.deadline)
    goodbye?.done()
  }

  #hasRoom(): boolean {
    return (
      this.#startedThisTurn < burstCalls &&
      this.#running < this.#width &&
      !this.#isAtLimit() &&
      !this.#sendBuffer.isFull &&
      (!this.#sendBuffer.isClosed || this.#goodbye !== undefined)
    )
  }

  #isAtLimit(): boolean {
    return this.#running >= this.#limits.callsPerSocket || this.#runningBytes >= this.#limits.callBytesPerSocket
  }

  #run(bytes: number, serve: () => Awaitable<void>): void {
    this.#startedThisTurn++
    this.#resumeAtTurnEnd()
    const served = serve()
    if (!isPromise(served)) {
      return
    }
    this.#running++
    this.#runningBytes += bytes
    void served.then(() => {
      this.#running--
      this.#runningBytes -= bytes
      this.#resumeAtTurnEnd()
    })
  }

  /** Waiting for the turn's end makes a flood of quick calls yield to other sockets. */
  #resumeAtTurnEnd(): void {
    if (this.#isTurnEndDue) {
      return
    }
    this.#isTurnEndDue = true
    setImmediate(() => {
      this.#isTurnEndDue = false
      this.#startedThisTurn = 0
      this.#startWaiting()
    })
  }

  #startWaiting(): void {
    for (let call = this.#waiting[0]; call && this.#hasRoom(); call = this.#waiting[0]) {
      this.#waiting.shift()
      this.#waitingBytes -= call.bytes
      this.#goodbye?.deadline.refresh()
      this.#run(call.bytes, call.serve)
    }
    if (this.#waiting.length > 0) {
      this.#hasFallenBehind ||= this.#sendBuffer.isFull
      this.#retryLater()
    } else if (this.#isClosed) {
      this.#dropWaiting()
    } else {
      this.#caughtUp()
    }
  }

  #caughtUp(): void {
    this.#hasFallenBehind = false
    if (this.#isPaused) {
      this.#isPaused = false
      this.#socket.resume()
    }
    if (this.#running === 0) {
      this.#width = burstCalls
    }
  }

  /** At a limit, the next call to end resumes the others. A full buffer or a narrow window needs a timer. */
  #retryLater(): void {
    if (this.#retry || this.#isTurnEndDue || this.#isAtLimit() || (this.#sendBuffer.isClosed && !this.#goodbye)) {
      return
    }
    const isFull = this.#sendBuffer.isFull
    const widthBefore = this.#width
    const runningBefore = this.#running
    const waitingBefore = this.#waiting[0]
    const retry = (): void => {
      this.#retry = undefined
      if (!isFull && this.#running === runningBefore && this.#waiting[0] === waitingBefore) {
        this.#width = widthBefore * 1.5
      }
      this.#startWaiting()
    }
    this.#retry = setTimeout(retry, isFull ? drainCheckMs : widenMs).unref()
  }
}

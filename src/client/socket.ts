import { NotAuthenticated, PayloadTooLarge, type ErrorBody, type HttpError } from '../errors/http'
import { encode, errorFrom, isTransient, kindOf, startCall, unanswered, type Call, type PendingCall } from './calls'
import { backoff, Link, type SocketLike } from './link'
import { LiveSubscription, type Change } from './live'
import { isIdempotent, leavesOutcomeOpen, newKey, type IdempotentMethods } from './repeats'

/** The state of a client's link. */
export type LinkStatus = 'connecting' | 'online' | 'offline' | 'closed'

/** What a socket needs of the client that owns it. */
export interface SocketHost {
  readonly timeout: number
  readonly heartbeat: number
  token: string | undefined
  /** The paths that have listeners. */
  paths(): string[]
  emit(event: string, data?: unknown): void
  /** Told of each refusal, which may mean that the token no longer holds. */
  refused(error: HttpError): void
}

interface Frame {
  ref?: number
  subscription?: number
  type?: string
  eventName?: string
  data?: unknown
  error?: ErrorBody
  cursor?: string | null
}

/** The answer to a link's first `listen` frame. */
interface Greeting {
  resumed: boolean
  idempotent?: IdempotentMethods
}

/**
 * A frame that waits for its answer. After a reconnect a read is sent again, and so is a write that the server carries
 * out only once.
 */
interface WaitingFrame {
  text: string
  /** Absent for a frame of the handshake. */
  readonly call: Call | undefined
  readonly kind: ReturnType<typeof kindOf> | 'handshake'
  readonly pending: PendingCall
  /** Whether the present link has carried it, and has yet to answer. */
  isOnLink: boolean
  /** Set once a write has left with a key. The key is bound to the user of `token`. */
  repeats?: { readonly token: string | undefined; count: number; timer?: ReturnType<typeof setTimeout> }
}

/** Alula's socket protocol over a link that comes and goes. */
export class Socket {
  status: LinkStatus = 'connecting'
  readonly #host: SocketHost
  readonly #link: Link
  readonly #waiting = new Map<number, WaitingFrame>()
  /** Each list's frame, and its ref while the server knows it. */
  readonly #lives = new Map<LiveSubscription, { frame: object; ref?: number }>()
  readonly #byRef = new Map<number, LiveSubscription>()
  #refs = 0
  /** The longest frame that this link has sent, which is blamed if the server closes over a frame's size. */
  #longest: { bytes: number; refuse(error: HttpError): void } | undefined
  /** How far the events have been heard: `undefined` before the first link, and `null` where that is not known. */
  #cursor: string | null | undefined
  /** What the server on the present link carries out only once. */
  #idempotent: IdempotentMethods | undefined

  constructor(make: () => SocketLike, host: SocketHost) {
    this.#host = host
    this.#link = new Link(make, host.heartbeat, {
      opened: () => {
        void this.#restore()
      },
      received: (text) => this.#receive(JSON.parse(text) as Frame),
      probe: () => this.#link.send('{"type":"ping","ref":0}'),
      broke: (code) => this.#break(code),
    })
    this.#link.open()
  }

  call(call: Call, pending: PendingCall): void {
    const { path, method, id, data, query, idempotencyKey } = call
    this.#post({ eventName: `${path}::${method}`, id, data, params: query && { query }, idempotencyKey }, call, pending)
  }

  live(path: string, query: object | undefined): LiveSubscription {
    const live: LiveSubscription = new LiveSubscription(
      () => {
        if (this.status === 'online') {
          this.#subscribe(live)
        }
      },
      () => {
        this.#unsubscribe(live)
        this.#lives.delete(live)
      },
    )
    // Through JSON now, so that a later change to the caller's object changes nothing.
    this.#lives.set(live, { frame: JSON.parse(encode({ eventName: `${path}::index`, params: { query } })) as object })
    if (this.status === 'online') {
      this.#subscribe(live)
    } else if (this.status !== 'connecting') {
      live.set('offline')
    }
    return live
  }

  /** Tells the server which paths have listeners now. */
  listen(): void {
    if (this.status === 'online') {
      this.#link.send(encode({ type: 'listen', ref: 0, paths: this.#host.paths() }))
    }
  }

  /** Starts each list afresh, with none of the former user's rows. */
  userChanged(): void {
    for (const live of this.#lives.keys()) {
      live.total = undefined
      live.set(this.status === 'offline' ? 'offline' : 'loading', [])
      if (this.status === 'online') {
        this.#subscribe(live)
      }
    }
  }

  /** Starts a new link, for when it is not known which user the server has on this one. */
  reconnect(): void {
    if (this.status !== 'closed') {
      this.#link.drop()
    }
  }

  /** Ends a log-in that the server cannot be told of now. What was queued under it is not sent as a stranger's. */
  abandon(): void {
    this.reconnect()
    this.#refuseQueued(new NotAuthenticated('The user logged out, and the call was not sent'))
  }

  close(): void {
    this.#link.close()
    for (const { pending } of [...this.#waiting.values()]) {
      pending.reject(unanswered('The client was closed', pending))
    }
    this.#goOffline('closed')
  }

  /** Logs in, catches up and subscribes, and only then sends what was queued. */
  async #restore(): Promise<void> {
    const host = this.#host
    const step = (frame: object): Promise<unknown> =>
      startCall(host, (pending) => this.#post(frame, undefined, pending))
    const { failures } = this.#link
    try {
      if (host.token) {
        await step({ eventName: 'authentication::create', data: { strategy: 'jwt', accessToken: host.token } }).catch(
          (error: HttpError) => {
            if (isTransient(error)) {
              throw error
            }
            host.token = undefined
            this.#refuseQueued(error)
            this.userChanged()
            host.emit('logout')
          },
        )
      }
      const paths = host.paths()
      const wasHere = this.#cursor !== undefined
      const { resumed, idempotent } = (await step({ type: 'listen', paths, cursor: this.#cursor })) as Greeting
      if (this.#link.failures !== failures || this.status === 'closed') {
        return
      }
      this.#link.failures = 0
      this.#idempotent = idempotent
      this.status = 'online'
      if (String(paths) !== String(host.paths())) {
        this.listen()
      }
      for (const live of this.#lives.keys()) {
        this.#subscribe(live)
      }
      for (const waiting of this.#waiting.values()) {
        this.#send(waiting)
      }
      host.emit('status', this.status)
      if (wasHere && !resumed) {
        host.emit('reload')
      }
    } catch {
      // Unless the link has broken already, which is then why the step failed.
      if (this.#link.failures === failures) {
        this.reconnect()
      }
    }
  }

  #post(frame: object, call: Call | undefined, pending: PendingCall): void {
    const ref = ++this.#refs
    const kind = call ? kindOf(call) : 'handshake'
    const waiting: WaitingFrame = { text: encode({ ref, ...frame }), call, kind, pending, isOnLink: false }
    this.#waiting.set(ref, waiting)
    pending.ended = () => {
      clearTimeout(waiting.repeats?.timer)
      this.#waiting.delete(ref)
    }
    if (kind === 'handshake' || this.status === 'online') {
      this.#send(waiting)
    }
  }

  #send(waiting: WaitingFrame): void {
    const { call, kind, pending, repeats } = waiting
    const { token } = this.#host
    if (waiting.isOnLink) {
      return
    }
    const mayRepeat = kind === 'write' && call !== undefined && isIdempotent(this.#idempotent, call)
    if (repeats) {
      // The server may be another release by now, and another user's repeat would be a second write.
      if (!mayRepeat || repeats.token !== token) {
        return pending.reject(unanswered('The link broke', pending))
      }
      repeats.count++
    } else if (mayRepeat) {
      waiting.repeats = { token, count: 0 }
      if (call.idempotencyKey === undefined) {
        waiting.text = `{"idempotencyKey":"${newKey()}",${waiting.text.slice(1)}`
      }
    }
    waiting.isOnLink = true
    pending.sent = true
    this.#write(waiting.text, (error) => pending.reject(error))
  }

  /** Rejects a call, unless the error leaves it open whether a write that can be sent again was carried out. */
  #fail(waiting: WaitingFrame, error: HttpError): void {
    const { repeats } = waiting
    if (!repeats || !leavesOutcomeOpen(error.code, repeats.count > 0)) {
      return waiting.pending.reject(error)
    }
    waiting.isOnLink = false
    clearTimeout(repeats.timer)
    repeats.timer = setTimeout(() => {
      if (this.status === 'online') {
        this.#send(waiting)
      }
    }, backoff(repeats.count))
  }

  #write(text: string, refuse: (error: HttpError) => void): void {
    const most = this.#longest?.bytes ?? 0
    // A character takes at most three bytes, so most frames need not be measured.
    const bytes = text.length * 3 > most ? new TextEncoder().encode(text).length : 0
    if (bytes > most) {
      this.#longest = { bytes, refuse }
    }
    this.#link.send(text)
  }

  #subscribe(live: LiveSubscription): void {
    const state = this.#lives.get(live)
    if (!state) {
      return
    }
    this.#unsubscribe(live)
    state.ref = ++this.#refs
    this.#byRef.set(state.ref, live)
    this.#write(encode({ type: 'subscribe', ref: state.ref, ...state.frame }), (error) => {
      this.#lives.delete(live)
      live.fail(error)
    })
  }

  #unsubscribe(live: LiveSubscription): void {
    const ref = this.#lives.get(live)?.ref
    if (ref && this.#byRef.delete(ref)) {
      this.#link.send(encode({ type: 'unsubscribe', ref }))
    }
  }

  #receive({ ref, subscription, type, eventName, data, error, cursor }: Frame): void {
    const key = ref ?? subscription ?? -1
    const live = this.#byRef.get(key)
    const waiting = this.#waiting.get(key)
    // An event with no cursor came before the server knew what to send, and is repeated if it is due.
    const place = ref === 0 || waiting?.kind === 'handshake' ? (data as Frame | undefined)?.cursor : cursor
    const isEarlyPong = ref === 0 && this.status !== 'online'
    if (place !== undefined && !isEarlyPong) {
      this.#cursor = place
    }
    if (live && error) {
      this.#byRef.delete(key)
      const failure = errorFrom(error)
      live.fail(failure)
      this.#host.refused(failure)
    } else if (live) {
      live.apply(data as Change, ref !== undefined)
    } else if (waiting && error) {
      this.#fail(waiting, errorFrom(error))
    } else if (waiting) {
      waiting.pending.resolve(data)
    } else if (cursor !== undefined) {
      this.#host.emit(type ?? eventName ?? '', data)
    }
  }

  #break(code: number | undefined): void {
    // The server does not say which frame was too large, and a read or a list would be sent again for ever.
    if (code === 1009) {
      this.#longest?.refuse(new PayloadTooLarge("The call is over the server's bodyBytes limit"))
    }
    this.#longest = undefined
    const cutOff = [...this.#waiting.values()].filter(({ isOnLink }) => isOnLink)
    // A write that followed an unanswered log-in may have run as either user.
    const isUserKnown = cutOff.every(({ kind }) => kind !== 'login')
    for (const waiting of cutOff) {
      const { kind, pending, repeats } = waiting
      waiting.isOnLink = false
      if (kind === 'read') {
        pending.sent = false
      } else if (!repeats || !isUserKnown) {
        pending.reject(unanswered('The link broke', pending))
      }
    }
    this.#goOffline('offline')
  }

  #goOffline(status: LinkStatus): void {
    const isNews = this.status !== status
    this.status = status
    this.#byRef.clear()
    if (!isNews) {
      return
    }
    for (const live of this.#lives.keys()) {
      live.set('offline')
    }
    this.#host.emit('status', status)
  }

  #refuseQueued(error: HttpError): void {
    for (const { kind, pending, repeats } of [...this.#waiting.values()]) {
      if (kind === 'read' || kind === 'write') {
        pending.reject(repeats ? unanswered('The link broke', pending) : error)
      }
    }
  }
}

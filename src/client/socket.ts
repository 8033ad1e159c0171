import { NotAuthenticated, PayloadTooLarge, type ErrorBody, type HttpError } from '../errors/http'
import { encode, errorFrom, mayPass, settle, unanswered, type Call, type Pending } from './calls'
import { Link, type SocketLike } from './link'
import { Live, type Change } from './live'

/** The state of a client's link. */
export type LinkStatus = 'connecting' | 'online' | 'offline' | 'closed'

/** What a socket needs of the client that owns it. */
export interface Owner {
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

/** A frame that waits for its answer. A read may be sent again; a step of the link's own dies with the link. */
interface Waiting {
  readonly text: string
  readonly kind: 'read' | 'write' | 'login' | 'step'
  readonly pending: Pending
}

/** Alula's socket protocol over a link that comes and goes. */
export class Socket {
  status: LinkStatus = 'connecting'
  readonly #owner: Owner
  readonly #link: Link
  readonly #waiting = new Map<number, Waiting>()
  /** Each list's frame, and its ref while the server knows it. */
  readonly #lives = new Map<Live, { frame: object; ref?: number }>()
  readonly #byRef = new Map<number, Live>()
  #refs = 0
  #longest: { bytes: number; refuse(error: HttpError): void } | undefined
  /** How far the events have been heard: `undefined` before the first link, and `null` where that is not known. */
  #cursor: string | null | undefined

  constructor(make: () => SocketLike, owner: Owner) {
    this.#owner = owner
    this.#link = new Link(make, owner.heartbeat, {
      opened: () => void this.#restore(),
      received: (text) => this.#receive(JSON.parse(text) as Frame),
      probe: () => this.#link.send('{"type":"ping","ref":0}'),
      broke: (code) => this.#break(code),
    })
    this.#link.open()
  }

  call({ path, method, id, data, query }: Call, pending: Pending): void {
    const frame = { eventName: `${path}::${method}`, id, data, params: query && { query } }
    this.#post(
      frame,
      method === 'index' || method === 'read'
        ? 'read'
        : path === 'authentication' && method === 'create'
          ? 'login'
          : 'write',
      pending,
    )
  }

  live(path: string, query: object | undefined): Live {
    const live: Live = new Live(
      () => this.status === 'online' && this.#subscribe(live),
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
      this.#link.send(encode({ type: 'listen', ref: 0, paths: this.#owner.paths() }))
    }
  }

  /** Starts each list afresh, with no rows left of the user who was. */
  userChanged(): void {
    for (const live of this.#lives.keys()) {
      live.total = undefined
      live.set(this.status === 'offline' ? 'offline' : 'loading', [])
      if (this.status === 'online') {
        this.#subscribe(live)
      }
    }
  }

  /** Starts a new link, for when it is not known whom the server takes this one for. */
  relink(): void {
    if (this.status !== 'closed') {
      this.#link.drop()
    }
  }

  /** Ends a log-in that the server cannot be told of now. What was queued under it is not sent as a stranger's. */
  abandon(): void {
    this.relink()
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
    const owner = this.#owner
    const step = (frame: object): Promise<unknown> => settle(owner, (pending) => this.#post(frame, 'step', pending))
    const { failures } = this.#link
    try {
      if (owner.token) {
        await step({ eventName: 'authentication::create', data: { strategy: 'jwt', accessToken: owner.token } }).catch(
          (error: HttpError) => {
            if (mayPass(error)) {
              throw error
            }
            owner.token = undefined
            this.#refuseQueued(error)
            this.userChanged()
            owner.emit('logout')
          },
        )
      }
      const paths = owner.paths()
      const wasHere = this.#cursor !== undefined
      const { resumed } = (await step({ type: 'listen', paths, cursor: this.#cursor })) as { resumed: boolean }
      if (this.#link.failures !== failures || this.status === 'closed') {
        return
      }
      this.#link.failures = 0
      this.status = 'online'
      if (String(paths) !== String(owner.paths())) {
        this.listen()
      }
      for (const live of this.#lives.keys()) {
        this.#subscribe(live)
      }
      for (const waiting of this.#waiting.values()) {
        this.#send(waiting)
      }
      owner.emit('status', this.status)
      if (wasHere && !resumed) {
        owner.emit('reload')
      }
    } catch {
      // Unless the link has broken already, which is then why the step failed.
      if (this.#link.failures === failures) {
        this.relink()
      }
    }
  }

  #post(frame: object, kind: Waiting['kind'], pending: Pending): void {
    const ref = ++this.#refs
    const waiting = { text: encode({ ref, ...frame }), kind, pending }
    this.#waiting.set(ref, waiting)
    pending.ended = () => this.#waiting.delete(ref)
    if (kind === 'step' || this.status === 'online') {
      this.#send(waiting)
    }
  }

  #send({ text, pending }: Waiting): void {
    if (pending.sent) {
      return
    }
    pending.sent = true
    this.#write(text, (error) => pending.reject(error))
  }

  #write(text: string, refuse: (error: HttpError) => void): void {
    const most = this.#longest?.bytes ?? 0
    const bytes = text.length * 3 > most ? new TextEncoder().encode(text).length : 0
    if (bytes > most) {
      this.#longest = { bytes, refuse }
    }
    this.#link.send(text)
  }

  #subscribe(live: Live): void {
    const state = this.#lives.get(live)
    if (!state) {
      return
    }
    this.#unsubscribe(live)
    this.#byRef.set((state.ref = ++this.#refs), live)
    this.#write(encode({ type: 'subscribe', ref: state.ref, ...state.frame }), (error) => {
      this.#lives.delete(live)
      live.fail(error)
    })
  }

  #unsubscribe(live: Live): void {
    const ref = this.#lives.get(live)?.ref
    if (ref && this.#byRef.delete(ref)) {
      this.#link.send(encode({ type: 'unsubscribe', ref }))
    }
  }

  #receive({ ref, subscription, type, eventName, data, error, cursor }: Frame): void {
    const key = (ref ?? subscription)!
    const live = this.#byRef.get(key)
    const waiting = this.#waiting.get(key)
    // An event with no cursor came before the server knew what to send, and is repeated if it is due.
    const place = ref === 0 || waiting?.kind === 'step' ? (data as Frame | undefined)?.cursor : cursor
    const isEarlyPong = ref === 0 && this.status !== 'online'
    if (place !== undefined && !isEarlyPong) {
      this.#cursor = place
    }
    if (live && error) {
      this.#byRef.delete(key)
      live.fail(errorFrom(error))
      this.#owner.refused(errorFrom(error))
    } else if (live) {
      live.apply(data as Change, ref !== undefined)
    } else if (waiting && error) {
      waiting.pending.reject(errorFrom(error))
    } else if (waiting) {
      waiting.pending.resolve(data)
    } else if (cursor !== undefined) {
      this.#owner.emit(type ?? eventName!, data)
    }
  }

  #break(code: number | undefined): void {
    // The server does not say which frame was too large, and a read or a list would be sent again for ever.
    if (code === 1009) {
      this.#longest?.refuse(new PayloadTooLarge("The call is over the server's bodyBytes limit"))
    }
    this.#longest = undefined
    for (const { kind, pending } of [...this.#waiting.values()].filter(({ pending }) => pending.sent)) {
      if (kind === 'read') {
        pending.sent = false
      } else {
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
    this.#owner.emit('status', status)
  }

  #refuseQueued(error: HttpError): void {
    for (const { kind, pending } of [...this.#waiting.values()]) {
      if (kind === 'read' || kind === 'write') {
        pending.reject(error)
      }
    }
  }
}

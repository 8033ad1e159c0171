import { statusOf } from '../errors/expose'
import type { Params } from '../index'
import type { PluginHost, ServiceExtension } from '../plugin'
import { isRecord, listOf, type Fields } from '../values/records'
import { mistakes } from './mistakes'
import { Session } from './session'
import { sessionIdOf, type Payload } from './tokens'
import type { Users } from './users'

const longestUserAgent = 255

/** Keeps the sessions in their store. A token with a `sid` holds while its row exists. One with none holds until it gets a row. */
export class Sessions {
  readonly path: string
  readonly #host: PluginHost
  readonly #users: Users

  constructor(host: PluginHost, users: Users, path: string) {
    this.#host = host
    this.#users = users
    this.path = path
  }

  /** Lets a client list, read and remove its own sessions, and nothing else. */
  get extension(): ServiceExtension {
    const ownSessions = ({ user }: Params): Fields | false => {
      const id = this.#users.idOf(user)
      return id !== undefined && { userId: id, expiresAt: { $gt: new Date() } }
    }
    return { model: Session, access: { read: ownSessions, remove: ownSessions } }
  }

  /** Refuses a service that could not keep the sessions. */
  check(): void {
    const { isStore, idField, model, parameters } = this.#host.describe(this.path)
    if (!isStore || idField !== 'id' || model?.type !== Session || parameters.length > 0) {
      throw mistakes.unfitSessions(this.path)
    }
  }

  /** Makes the session of a token that has just been signed. */
  async open(payload: Payload, { headers }: Params): Promise<void> {
    await this.#host.app.service(this.path).create({
      ...rowFor(payload),
      userId: payload.sub,
      userAgent: headers?.['user-agent']?.slice(0, longestUserAgent),
      passwordDigest: payload.pwd,
    })
  }

  async isLive(payload: Payload): Promise<boolean> {
    const [row] = await this.find({ id: sessionIdOf(payload) })
    return payload.sid === undefined ? row === undefined : row?.userId === payload.sub
  }

  /** Ends a token. It is no failure if another call has just done so. */
  async end(payload: Payload): Promise<void> {
    if (payload.sid !== undefined) {
      return this.remove(payload.sid)
    }
    await ignoring(409, this.#host.app.service(this.path).create(rowFor(payload)))
  }

  async remove(id: unknown): Promise<void> {
    await ignoring(404, this.#host.app.service(this.path).remove(String(id)))
  }

  /** Removes a row that nobody can see any more, with no hook or event. */
  async discard(id: unknown): Promise<void> {
    await ignoring(404, this.#host.callUnhooked(this.path, 'remove', id, { query: {} }))
  }

  /** The stored rows that match. No hook runs, so that none can hide or invent a session. */
  async find(query: Fields): Promise<Fields[]> {
    const rows = await this.#host.callUnhooked(this.path, 'index', { query, paginate: false })
    return listOf(rows).filter(isRecord)
  }
}

function rowFor(payload: Payload): Fields {
  return { id: sessionIdOf(payload), createdAt: new Date(), expiresAt: new Date(payload.exp * 1000) }
}

async function ignoring(status: number, write: Promise<unknown>): Promise<void> {
  try {
    await write
  } catch (error) {
    if (statusOf(error) !== status) {
      throw error
    }
  }
}

import { statusOf } from '../errors/expose'
import type { Params } from '../index'
import type { PluginHost } from '../plugin'
import type { Awaitable } from '../values/awaitable'
import type { HashQueue } from './hash-queue'
import { hashPassword, looksHashed, passwordFits } from './passwords'
import type { Users } from './users'

/** Checks a password against a hash that another program made. */
export type VerifyOldHash = (password: string, hash: string) => Awaitable<boolean>

/** Checks users' passwords, against Alula's own hashes and against imported ones. */
export class PasswordLogins {
  readonly #host: PluginHost
  readonly #users: Users
  readonly #hashes: HashQueue
  readonly #verifyOldHash: VerifyOldHash | undefined

  constructor(host: PluginHost, users: Users, hashes: HashQueue, verifyOldHash: VerifyOldHash | undefined) {
    this.#host = host
    this.#users = users
    this.#hashes = hashes
    this.#verifyOldHash = verifyOldHash
  }

  /** The user with this email and password, and the hash that the password was checked against. */
  async userWith(email: string, password: string, params: Params): Promise<{ id: unknown; hash: unknown } | undefined> {
    const found = await this.#users.withEmail(email)
    const fits = await this.fits(password, found?.hash, params)
    if (!fits || !found) {
      return undefined
    }
    if (!isOldHash(found.hash)) {
      return found
    }
    const newHash = await this.#hashes.run('log-in', params, () => hashPassword(password))
    if (await this.#replaceHash(found.id, found.hash, newHash)) {
      return { id: found.id, hash: newHash }
    }
    // Another log-in has replaced the hash meanwhile, or the password was changed.
    const hash = await this.#users.storedHashOf(found.id)
    return (await this.fits(password, hash, params)) ? { id: found.id, hash } : undefined
  }

  fits(password: string, hash: unknown, params: Params): Promise<boolean> {
    return this.#hashes.run('log-in', params, async () => {
      // Alula's own check runs for an old hash too, so that a quick refusal does not tell who has one.
      const fitsOwn = await passwordFits(password, hash)
      return isOldHash(hash) ? this.#fitsOld(password, hash) : fitsOwn
    })
  }

  async #fitsOld(password: string, hash: string): Promise<boolean> {
    try {
      return (await this.#verifyOldHash?.(password, hash)) === true
    } catch (err) {
      // A 500 would tell the caller that the account exists.
      this.#host.app.log.error({ err }, 'verifyOldHash failed, so the password was refused')
      return false
    }
  }

  /** Writes only while the old hash is still stored, so that it never undoes a change of password. */
  async #replaceHash(id: unknown, oldHash: string, newHash: string): Promise<boolean> {
    const { path, password } = this.#users.names
    // A hand-written service may ignore the query below.
    if ((await this.#users.storedHashOf(id)) !== oldHash) {
      return false
    }
    try {
      await this.#host.callUnhooked(path, 'modify', id, { [password]: newHash }, { query: { [password]: oldHash } })
      return true
    } catch (error) {
      if (statusOf(error) === 404) {
        return false
      }
      throw error
    }
  }
}

function isOldHash(hash: unknown): hash is string {
  return typeof hash === 'string' && hash !== '' && !looksHashed(hash)
}

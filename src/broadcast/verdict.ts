import type { Origin } from '../call/client-params'
import { guardScopesOf } from '../call/guard-scopes'
import type { Mount } from '../call/mount'
import { boundRulesFor } from '../call/mounted-rules'
import { rowFilterFor } from '../call/row-test'
import { outsideTransaction } from '../changes/commit'
import type { ReadSet } from '../changes/read-set'
import { everyRow, type RowFilter } from '../changes/row-filter'
import { exposeError, statusOf } from '../errors/expose'
import { admitsEveryone } from '../guards/middleware'
import { readsNothing, type Rule } from '../guards/rules'
import type { Params, User } from '../service/params'
import { allOf, andThen, attempt, type Awaitable } from '../values/awaitable'
import type { Fields } from '../values/records'
import type { DecidingMethods } from './deciding-methods'
import { fieldVerdictOf, type FieldVerdict } from './field-verdict'
import type { StrayFilters } from './stray-filters'

/** The records that a client may hear of, or `undefined` for none, and which of their ruled fields it sees. */
export type Verdict = (RowFilter & { readonly ruledFields?: FieldVerdict }) | undefined

/** What one run of the guards leaves behind, beside its verdict. */
export interface Judgement {
  /** Records what the guards read. */
  readonly reads: ReadSet
  /** Set where a guard broke, which is not the same as refusing. */
  hasFailed: boolean
}

/** One question to a service's guards. */
interface Hearing {
  readonly origin: Origin
  readonly user: User | undefined
  readonly route: Record<string, string>
  /** The params as the middleware of reading left them, which is what field rules judge by. */
  readingParams?: Params
}

/** Runs the guards that decide who hears some of a service's events. */
export class Judge {
  /** Whether the guards could refuse anyone anything. */
  readonly isNeeded: boolean
  readonly #mount: Mount
  readonly #deciding: DecidingMethods
  readonly #strayFilters: StrayFilters
  readonly #rules: ReadonlyMap<string, readonly Rule[]>
  /** Recording slows every promise on some versions of Node, so guards that are known to read nothing go without. */
  readonly #mayRead: boolean

  constructor(mount: Mount, deciding: DecidingMethods, strayFilters: StrayFilters) {
    const { definition } = mount
    const hasGuards = (method: string): boolean =>
      definition.guardsFor(method).length + definition.rulesFor(method).length > 0
    const mayRead = (method: string): boolean =>
      definition.guardsFor(method).some(({ run }) => !admitsEveryone.has(run)) ||
      definition.rulesFor(method).some((rule) => !readsNothing.has(rule))
    const readRules = [...(definition.fieldRules?.read.values() ?? [])]
    this.isNeeded = readRules.length > 0 || deciding.every((methods) => methods.some(hasGuards))
    this.#mount = mount
    this.#deciding = indexIsJudgedAsRead(mount) ? deciding.map(withoutIndex) : deciding
    this.#strayFilters = strayFilters
    this.#rules = new Map(deciding.flat().map((method) => [method, boundRulesFor(mount, method)]))
    this.#mayRead = deciding.flat().some(mayRead) || readRules.some((rule) => !readsNothing.has(rule))
  }

  /** It never fails: whatever goes wrong is a refusal. */
  verdictFor(origin: Origin, route: Record<string, string>, judgement: Judgement): Awaitable<Verdict> {
    const { definition, host, path } = this.#mount
    if (!definition.isOn(origin.transport)) {
      return undefined
    }
    const refuse = (error: unknown): undefined => {
      judgement.hasFailed ||= statusOf(error) >= 500
      // Logs an error that is no plain refusal.
      exposeError(error, origin.request.log, origin.request.id, false)
      return undefined
    }
    // Who is calling is found outside the read set, since log-in follows the user's record by itself.
    const identify = (): Awaitable<User | undefined> =>
      host.identify ? host.identify(origin, path) : origin.connection?.user
    const judgeUser = (user: User | undefined): Awaitable<Verdict> => {
      const hearing = { origin, user, route }
      const decide = (): Awaitable<Verdict> =>
        andThen(this.#rowsFor(hearing, refuse), (rows) => this.#withRuledFields(rows, hearing))
      return this.#mayRead ? judgement.reads.record(decide) : decide()
    }
    return outsideTransaction(() => attempt(() => andThen(identify(), judgeUser), refuse))
  }

  #withRuledFields(rows: RowFilter | undefined, { readingParams }: Hearing): Awaitable<Verdict> {
    if (!rows || !readingParams || !this.#mount.definition.fieldRules?.hasReadRules) {
      return rows
    }
    return andThen(fieldVerdictOf(this.#mount, readingParams), (ruledFields) => ({ ...rows, ruledFields }))
  }

  #rowsFor(hearing: Hearing, refuse: (error: unknown) => undefined): Awaitable<Verdict> {
    const alternatives = this.#deciding.map((methods) => attempt(() => this.#scopesOfAll(hearing, methods, []), refuse))
    return andThen(allOf(alternatives), (outcomes) => {
      const passed = outcomes.filter((scopes) => scopes !== undefined)
      if (passed.length === 0) {
        return undefined
      }
      if (passed.some((scopes) => scopes.length === 0)) {
        return everyRow
      }
      return rowFilterFor(this.#mount, { $or: passed.map((scopes) => ({ $and: scopes })) })
    })
  }

  /** The scopes that the methods' guards leave, or `undefined` as soon as one refuses. */
  #scopesOfAll(hearing: Hearing, methods: readonly string[], scopes: Fields[]): Awaitable<Fields[] | undefined> {
    const [method, ...rest] = methods
    if (method === undefined) {
      return scopes.filter((scope) => Object.keys(scope).length > 0)
    }
    return andThen(
      this.#scopesOf(hearing, method),
      (own) => own && this.#scopesOfAll(hearing, rest, [...scopes, ...own]),
    )
  }

  #scopesOf(hearing: Hearing, method: string): Awaitable<Fields[] | undefined> {
    const { origin, user, route } = hearing
    const guarded = { mount: this.#mount, method, rules: this.#rules.get(method) ?? [] }
    return guardScopesOf(guarded, { origin, user }, route, (filter, params) => {
      const isAccepted = this.#strayFilters.accepts(filter)
      const isOwnRead = method === 'read' && this.#mount.definition.declaration.methods.has(method)
      if (isAccepted && (isOwnRead || !hearing.readingParams)) {
        hearing.readingParams = params
      }
      return isAccepted
    })
  }
}

/** Whether `index` and `read` have the same rules and no middleware, so that judging both would only read twice. */
function indexIsJudgedAsRead({ definition }: Mount): boolean {
  const ofIndex = definition.rulesFor('index')
  const ofRead = definition.rulesFor('read')
  const hasMiddleware = definition.guardsFor('index').length + definition.guardsFor('read').length > 0
  return !hasMiddleware && ofIndex.length === ofRead.length && ofIndex.every((rule, at) => rule === ofRead[at])
}

function withoutIndex(methods: readonly string[]): string[] {
  return methods.filter((method) => method !== 'index')
}

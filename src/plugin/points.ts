import type { Origin } from '../call/client-params'
import type { ServiceDefinition } from '../call/definition'
import type { ServiceExtension } from '../call/extension'
import type { Host } from '../call/host'
import type { AppLimits } from '../call/limits'
import type { Mount } from '../call/mount'
import { afterTransaction } from '../changes/commit'
import type { ChangeLog } from '../changes/log'
import type { ChangeTracker } from '../changes/tracker'
import { MethodNotAllowed } from '../errors/http'
import type { RateCounter } from '../guards/rate-limit'
import type { Connection, User } from '../service/params'
import type { Transport } from '../server/transport'
import { andThen, attempt, type Awaitable } from '../values/awaitable'
import type { IdempotencyStore } from './idempotency-store'
import type { CallerInfo, PluginHost, StartingApp } from './host'
import { mistakes } from './mistakes'
import { onMount, type MountedService } from './on-mount'
import { watchReads } from './watched-reads'
import { serviceInfoOf } from '../description/service-info'

/** What plugins reach of their app's insides. */
export interface AppInsides extends Pick<Host, 'app' | 'changes' | 'leakGuard'> {
  readonly limits: AppLimits
  /** Throws the wiring mistake once the app has started. */
  checkOpen(what: string): void
  /** The built mount at a path. It throws where there is none. */
  mountAt(path: string, wantedBy: string): Mount
  /** Runs once for the mount at a path and once for each other on its source, as each is built. */
  extend(
    path: string,
    wantedBy: string,
    extend: (definition: ServiceDefinition, mount: Mount, target: Mount) => ServiceExtension,
    option?: string,
  ): void
  judgeAgain(connection: Connection): void
}

type Identifier = (caller: CallerInfo, path: string) => Awaitable<User | undefined>

/** All that plugins have attached to one app. */
export class PluginPoints {
  readonly startSteps: ((starting: StartingApp) => Awaitable<void>)[] = []
  readonly closeSteps: (() => Awaitable<void>)[] = []
  readonly checks = new Map<string, () => unknown>()
  readonly transports: Transport[] = []
  changeLog: ChangeLog | undefined
  changeTracker: ChangeTracker | undefined
  idempotencyStore: IdempotencyStore | undefined
  rateCounter: RateCounter | undefined
  /** Asks each plugin in turn. It is `undefined` while none identifies callers, so that calls skip the step. */
  identify: Host['identify']
  readonly #insides: AppInsides
  readonly #identifiers: Identifier[] = []
  /** The plugin that has taken each point of which there can be only one. */
  readonly #takenBy = new Map([
    ["the transport 'rest'", 'Alula'],
    ["the transport 'websocket'", 'Alula'],
  ])

  constructor(insides: AppInsides) {
    this.#insides = insides
  }

  hostFor(plugin: string): PluginHost {
    const insides = this.#insides
    const wantedBy = `The plugin ${plugin}`
    /** Wraps a point that can be used only before the start. */
    const beforeStart =
      <Args extends unknown[]>(use: (...args: Args) => unknown) =>
      (...args: Args): void => {
        insides.checkOpen(wantedBy)
        use(...args)
      }
    return {
      app: insides.app,
      limits: insides.limits,
      onStart: beforeStart((step) => this.startSteps.push(step)),
      onClose: beforeStart((step) => this.closeSteps.push(step)),
      addCheck: beforeStart((name, check) => {
        this.#take(`the check '${name}'`, plugin)
        this.checks.set(name, check)
      }),
      identify: beforeStart((identifier) => {
        this.#identifiers.push(identifier)
        this.identify = (origin, path) => this.#identifyFrom(0, origin, path)
      }),
      recheck: (connection) => insides.judgeAgain(connection),
      redact: beforeStart((redact) => insides.leakGuard.addRedactor(redact)),
      describe: (path) => serviceInfoOf(insides.mountAt(path, wantedBy).definition),
      extendService: beforeStart((path, extend, option) =>
        insides.extend(
          path,
          wantedBy,
          (definition, mount, target) =>
            extend(serviceInfoOf(definition), (field) => mount.source.fieldFor(field, target.source)),
          option,
        ),
      ),
      async callUnhooked(path, action, ...args) {
        const method = insides.mountAt(path, wantedBy).definition.declaration.methods.get(action)
        if (!method) {
          throw new MethodNotAllowed(`The service '${path}' does not implement ${action}`)
        }
        return await method.call(...args)
      },
      follow: beforeStart((path, follower) =>
        insides.extend(path, wantedBy, (_definition, mount, target) => {
          if (mount === target) {
            target.source.followers.push(follower)
          }
          return {}
        }),
      ),
      watchReads: (onChange) => watchReads(insides.changes, onChange),
      afterTransaction: (action) =>
        afterTransaction((isInDoubt) => {
          void attempt(
            () => action(isInDoubt),
            (err) => insides.app.log.error({ err, plugin }, 'An action after a transaction failed'),
          )
        }),
      addTransport: beforeStart((transport) => {
        this.#take(`the transport '${transport.name}'`, plugin)
        this.transports.push(transport)
      }),
      setChangeLog: beforeStart((log) => {
        this.#take('a change log', plugin)
        this.changeLog = log
      }),
      setChangeTracker: beforeStart((tracker) => {
        this.#take('a change tracker', plugin)
        this.changeTracker = tracker
      }),
      setIdempotencyStore: beforeStart((store) => {
        this.#take('an idempotency store', plugin)
        this.idempotencyStore = store
      }),
      setRateCounter: beforeStart((counter) => {
        this.#take('a rate counter', plugin)
        this.rateCounter = counter
      }),
    }
  }

  /** Attaches the plugins that a service brings, or that one inside it does. */
  attachService({ path, declaration }: ServiceDefinition): void {
    for (const service of declaration.layers as MountedService[]) {
      service[onMount]?.(this.hostFor(declaration.name), path)
    }
  }

  #take(point: string, plugin: string): void {
    const other = this.#takenBy.get(point)
    if (other !== undefined) {
      throw mistakes.pluginClash(plugin, point, other)
    }
    this.#takenBy.set(point, plugin)
  }

  #identifyFrom(at: number, origin: Origin, path: string): Awaitable<User | undefined> {
    const identifier = this.#identifiers[at]
    if (!identifier) {
      return origin.connection?.user
    }
    return andThen(identifier(origin, path), (user) => user ?? this.#identifyFrom(at + 1, origin, path))
  }
}

import { channel } from 'node:diagnostics_channel'
import { Server, type IncomingMessage, type ServerResponse } from 'node:http'
import type { FastifyBaseLogger, FastifyInstance } from 'fastify'
import type { DependencyContainer } from 'tsyringe'
import { Broadcaster } from '../broadcast/broadcaster'
import type { Channel, Publisher } from '../call/channel'
import type { HookedService } from '../call/hooked-service'
import { ResultLimits } from '../call/large-results'
import type { AppLimits } from '../call/limits'
import { Listeners } from '../call/listeners'
import type { Mount } from '../call/mount'
import { ChangeFeed } from '../changes/feed'
import { serviceInfoOf } from '../description/service-info'
import { Unavailable } from '../errors/http'
import type { MiddlewareFunction, MiddlewareSource } from '../guards/middleware'
import { hookEntries, type HookEntry } from '../hooks/registration'
import type { Hooks } from '../hooks/types'
import type { ExpressErrorHandler, ExpressMiddleware } from '../hosting/express/adapter'
import { nestApp, type Nested } from '../hosting/nested'
import { LeakGuard } from '../model/leak-guard'
import { attachIdempotencyStore } from '../plugin/idempotency-store'
import { PluginPoints } from '../plugin/points'
import { AppRelations } from '../relations/app-relations'
import { Gateway } from '../server/gateway'
import type { Formatter } from '../server/rest/formatter'
import type { RouteHandler } from '../server/rest/plain-routes'
import { offers } from '../server/transport-host'
import type { Connection } from '../service/params'
import { trimSlashes } from '../values/paths'
import type { Class } from '../values/records'
import type { RegisteredServices } from '../values/register'
import { Declarations } from './declarations'
import { describe, type AppDescription } from './describe'
import { Builder } from './injection'
import { Lifecycle } from './lifecycle'
import { MiddlewareStack } from './middleware-stack'
import type { AnyTransportName } from '../server/transport'
import { limitsOf, socketPathOf, type AppOptions, type MountOptions } from './options'
import { RateCounts } from './rate-counts'
import { Registry } from './registry'
import { corsOf, createServer, useCors } from './server'
import { closeOnSignals } from './signals'

type Trim<Path> = Path extends `/${infer Rest}` ? Trim<Rest> : Path extends `${infer Rest}/` ? Trim<Rest> : Path
type ServiceOr<Services, Path, Otherwise> = Trim<Path> extends keyof Services ? Services[Trim<Path>] : Otherwise
// An app whose services are not known, as `this.app` and `context.app` are, is taken for the registered one.
type Found<Services, Path, Missing> =
  Trim<Path> extends keyof Services
    ? Services[Trim<Path>]
    : unknown extends Services
      ? ServiceOr<RegisteredServices, Path, HookedService | Missing>
      : HookedService | Missing
// Unlike `Record`, a mapped type does not look into the service until it is used, so the service may use the app's type.
type With<Services, Path extends string, Inner, Method> = string extends Path
  ? Services
  : Services & { [Key in Trim<Path> & string]: HookedService<Inner, Method> }
// Methods learn the services from `this`, which keeps an app with more services assignable to one with fewer.
type Having<Services> = { readonly '~services': Services }
type Handlers = [...middleware: MiddlewareSource[], handler: RouteHandler]
type AppMiddleware = MiddlewareFunction | Class<{ handle: MiddlewareFunction }>
type Foreign = ExpressMiddleware | ExpressErrorHandler | Nested | Having<unknown>
type MiddlewareOptions = Pick<MountOptions<string, AnyTransportName>, 'transports'>

/** @internal Told of each app as it is made, before anything is mounted in it. */
export const appsMade = channel('alula.app')

/** An application: its services, middleware, hooks and server. `Services` is what the `use()` chain has mounted. */
export class App<out Services = unknown> {
  /** The Fastify instance. */
  readonly fastify: FastifyInstance
  /** The app's own tsyringe container. */
  readonly container: DependencyContainer
  /** Carries the type of the mounted services, and has no value. */
  declare readonly '~services': Services
  /** @internal What plugins have attached. */
  readonly pluginPoints: PluginPoints
  /** @internal Where Alula's own socket protocol is served, if it is. */
  readonly socketPath: string | undefined
  /** @internal What `rest()` was given. */
  restFormatter: Formatter | undefined
  /** @internal Counts rate limits for all instances, where a plugin has said how. */
  rateCounts: RateCounts | undefined
  readonly #options: AppOptions
  readonly #limits: AppLimits
  readonly #settings = new Map<string, unknown>()
  readonly #hooks: HookEntry[] = []
  readonly #listeners = new Listeners((err, event) => this.log.error({ err, event }, 'A listener failed'))
  readonly #leakGuard = new LeakGuard((facts, message) => this.log.warn(facts, message))
  readonly #relations = new AppRelations(() => this.#registry)
  readonly #changes: ChangeFeed
  readonly #broadcaster: Broadcaster
  readonly #middleware: MiddlewareStack
  readonly #registry: Registry
  readonly #declarations: Declarations
  readonly #lifecycle: Lifecycle
  #ignoreSignals: (() => void) | undefined
  #gateway: Gateway | undefined
  #starting: Promise<void> | undefined
  #nestedServer: Server | undefined
  #ready = false
  #stopping: Promise<void> | undefined

  /** @internal */
  constructor(options: AppOptions) {
    const builder = new Builder((path, wantedBy) => this.#registry.demand(path, wantedBy).hooked)
    const limits = limitsOf(options)
    this.#options = options
    this.#limits = limits
    this.socketPath = socketPathOf(options)
    this.fastify = createServer(options, limits, (error, request) => this.#gateway?.failure(error, request).json)
    this.container = builder.container.registerInstance(App, this)
    this.#changes = new ChangeFeed(limits, this.log)
    this.#broadcaster = new Broadcaster(this.#changes.journal, this.#listeners)
    this.#middleware = new MiddlewareStack(builder)
    const plugins = new PluginPoints({
      app: this,
      limits,
      changes: this.#changes,
      leakGuard: this.#leakGuard,
      checkOpen: (what) => this.#declarations.checkOpen(what),
      mountAt: (path, wantedBy) => this.#mountAt(path, wantedBy),
      extend: (path, wantedBy, extend, option) => this.#registry.extend(path, wantedBy, extend, option),
      judgeAgain: (connection) => this.#broadcaster.clients.judgeAgain(connection),
    })
    this.pluginPoints = plugins
    this.#registry = new Registry(
      {
        app: this,
        log: this.log,
        hooks: this.#hooks,
        leakGuard: this.#leakGuard,
        limits,
        relations: this.#relations,
        resultLimits: new ResultLimits(limits),
        changes: this.#changes,
        events: this.#broadcaster,
        get identify() {
          return plugins.identify
        },
        mountAt: (path, wantedBy) => this.#mountAt(path, wantedBy),
        build: (type) => builder.build(type),
        guardOf: (source, where) => this.#middleware.guardOf(source, where),
      },
      (definition) => plugins.attachService(definition),
    )
    this.#declarations = new Declarations(this.#middleware, this.#registry, plugins.transports)
    this.#lifecycle = new Lifecycle({ app: this, options, stack: this.#middleware, plugins, changes: this.#changes })
    appsMade.publish(this)
  }

  /** The app's logger. */
  get log(): FastifyBaseLogger {
    return this.fastify.log
  }

  /** Adds middleware for every service and plain route that is declared after it. */
  use(middleware: AppMiddleware, options?: MiddlewareOptions): this
  /** Adds middleware for what is declared after it, at or below a path. */
  use(path: string, middleware: AppMiddleware, options?: MiddlewareOptions): this
  /** Adds Express middleware or an error handler, or nests another app, static files or a virtual host. */
  use(foreign: Foreign, options?: MiddlewareOptions): this
  /** The same, at or below a path. */
  use(path: string, foreign: Foreign, options?: MiddlewareOptions): this
  /** Mounts a service class, which the container builds. */
  use<Known, Path extends string, Inner extends object, const Method extends string = string>(
    this: Having<Known>,
    path: Path,
    service: Class<Inner>,
    options?: MountOptions<Method, AnyTransportName>,
  ): App<With<Known, Path, Inner, Method>>
  /** Mounts a service. */
  use<Known, Path extends string, Inner extends object, const Method extends string = string>(
    this: Having<Known>,
    path: Path,
    service: Inner,
    options?: MountOptions<Method, AnyTransportName>,
  ): App<With<Known, Path, Inner, Method>>
  use(...args: unknown[]): unknown {
    this.#declarations.use(args.map((arg) => (arg instanceof App ? nestApp(arg) : arg)))
    return this
  }

  /** The hooked service at a path, or `undefined`. */
  findService<Known, Path extends string>(this: Having<Known>, path: Path): Found<Known, Path, undefined>
  findService(path: string): unknown {
    return this.#registry.find(path)?.hooked
  }

  /** The same as `findService`. */
  lookup<Known, Path extends string>(this: Having<Known>, path: Path): Found<Known, Path, undefined>
  lookup(path: string): unknown {
    return this.findService(path)
  }

  /** The hooked service at a path. It throws when there is none. */
  service<Known, Path extends string>(this: Having<Known>, path: Path): Found<Known, Path, never>
  /** Mounts a service, and gives it hooked. */
  service<Inner extends object>(path: string, service: Class<Inner> | Inner): HookedService<Inner>
  service(path: string, service?: object): unknown {
    if (service) {
      this.use(path, service)
    }
    return this.#mountAt(path, 'app.service()').hooked
  }

  /** Runs a plugin. */
  configure(plugin: (app: this) => void): this {
    plugin.call(this, this)
    return this
  }

  /** Keeps a setting. */
  set(name: string, value: unknown): this {
    this.#settings.set(name, value)
    return this
  }

  /** Reads a setting. */
  get<Value = unknown>(name: string): Value | undefined
  /** Adds a plain GET route: any middleware, then a handler whose value is the answer. */
  get(path: string, ...handlers: Handlers): this
  get(path: string, ...handlers: unknown[]): unknown {
    return handlers.length === 0 ? this.#settings.get(path) : this.#route('get', path, handlers)
  }

  /** Adds a plain POST route. */
  post(path: string, ...handlers: Handlers): this {
    return this.#route('post', path, handlers)
  }

  /** Adds a plain PUT route. */
  put(path: string, ...handlers: Handlers): this {
    return this.#route('put', path, handlers)
  }

  /** Adds a plain PATCH route. */
  patch(path: string, ...handlers: Handlers): this {
    return this.#route('patch', path, handlers)
  }

  /** Adds a plain DELETE route. */
  delete(path: string, ...handlers: Handlers): this {
    return this.#route('delete', path, handlers)
  }

  /** Given a list, adds middleware for what the pattern covers and is declared later. `/user/*` covers `/user` too. */
  all(
    pattern: string,
    middleware: readonly MiddlewareSource[],
    options?: MiddlewareOptions & { middleware?: readonly MiddlewareSource[] },
  ): this
  /** Adds a plain route for every verb. */
  all(path: string, ...handlers: Handlers): this
  all(path: string, ...handlers: unknown[]): this {
    this.#declarations.all(path, handlers)
    return this
  }

  /** Gives middleware a name that `@Middleware` and `app.all` can use. */
  registerMiddleware(name: string, middleware: AppMiddleware): this {
    this.#declarations.checkOpen(`app.registerMiddleware('${name}')`)
    this.#middleware.register(name, middleware)
    return this
  }

  /** Adds hooks for every service. Its before and around hooks run first, and its after and error hooks last. */
  hooks(hooks: Hooks): this {
    const entries = hookEntries(hooks, 'app.hooks()')
    if (this.#gateway) {
      this.#registry.checkAppHooks(entries)
    }
    this.#hooks.push(...entries)
    for (const mount of this.#registry.mounted) {
      mount.calls.dropPlans()
    }
    return this
  }

  /** The channel with this name, or several as one. */
  channel(...names: (string | readonly string[])[]): Channel {
    return this.#broadcaster.clients.channels.view(names.flat())
  }

  /** The names of the channels that have a connection. */
  get channels(): string[] {
    return this.#broadcaster.clients.channels.names
  }

  /** Picks the channels that hear the events of each service with no publisher of its own. */
  publish(publisher: Publisher): this
  /** Picks the channels that hear one event. */
  publish(event: string, publisher: Publisher): this
  publish(...args: unknown[]): this {
    this.#broadcaster.publishers.set(undefined, args)
    return this
  }

  /** Listens for sockets that open or close. */
  on(event: 'connection' | 'disconnect', listener: (connection: Connection) => unknown): this
  /** Listens for what `emit` sends, such as `login` and `logout`. */
  on<Args extends unknown[]>(event: string, listener: (...args: Args) => unknown): this
  on(event: string, listener: (...args: never[]) => unknown): this {
    this.#listeners.add(event, listener, false)
    return this
  }

  /** Removes a listener, or all listeners of an event. */
  off(event: string, listener?: (...args: never[]) => unknown): this {
    this.#listeners.remove(event, listener)
    return this
  }

  /** Sends an event to the app's own listeners. */
  emit(event: string, ...args: unknown[]): this {
    this.#listeners.emit(event, ...args)
    return this
  }

  /** Lists the services with their routes and steps, and what strangers may do. It builds them, and starts nothing. */
  describe(): AppDescription {
    const routes = this.#declarations.resolve()
    return describe(this.#registry.mounted, routes, (mount) => this.#transportsOf(mount), this.#broadcaster.publishers)
  }

  /** Checks the wiring, sets the services up and listens. With no host, only this machine can connect. */
  async listen(port: number, host = '127.0.0.1'): Promise<Server> {
    await this.#start('app.listen()', this.fastify, this.fastify.server, () => this.fastify.listen({ port, host }))
    if (this.#options.closeOnSignal !== false && !this.#stopping) {
      this.#ignoreSignals = closeOnSignals(this)
    }
    return this.fastify.server
  }

  /** The request listener for a server of your own. It answers 503 until `setup` has finished. */
  readonly handler = (request: IncomingMessage, response: ServerResponse): void => {
    if (this.#ready) {
      return this.fastify.routing(request, response)
    }
    response
      .writeHead(503, { 'content-type': 'application/json' })
      .end(JSON.stringify(new Unavailable('The app has not been set up')))
  }

  /** Starts the app on a server of your own that has `app.handler`. Listening and closing that server stay with you. */
  setup(server: Pick<Server, 'on' | 'off'>): Promise<void> {
    // A nested app gets its requests and sockets from the outer app, which starts it too. Whichever call is first starts it.
    if (this.#nestedServer && this.#starting) {
      return this.#starting
    }
    return this.#start('app.setup()', this.fastify, this.#nestedServer ?? server, () => this.fastify.ready())
  }

  /** @internal The server that never listens, through which outer apps hand this one its requests. */
  nestedServer(): Server {
    this.#nestedServer ??= new Server(this.handler)
    return this.#nestedServer
  }

  /** Starts the app inside another Fastify app, and closes with it: `fastify.register(app.plugin, { prefix: '/api' })`. */
  readonly plugin = async (scope: FastifyInstance): Promise<void> => {
    useCors(scope, this.#options)
    scope.addHook('preClose', () => this.close())
    await this.#start('app.plugin', scope, scope.server)
  }

  /** Stops accepting, lets calls in flight finish until `closeTimeout`, closes sockets, and tears the services down. */
  close(): Promise<void> {
    this.#declarations.close()
    this.#ignoreSignals?.()
    const stop = (): Promise<void> => this.#lifecycle.stop()
    this.#stopping ??= this.#starting?.then(stop, stop) ?? stop()
    return this.#stopping
  }

  async #start(
    what: string,
    scope: FastifyInstance,
    server: Pick<Server, 'on' | 'off'>,
    finish?: () => PromiseLike<unknown>,
  ): Promise<void> {
    this.#declarations.checkOpen(what)
    this.#starting = this.#runStart(scope, server, finish)

    try {
      await this.#starting
    } catch (error) {
      await this.close().catch((err: unknown) => this.log.error({ err }, 'Closing after a failed start failed too'))
      throw error
    }
  }

  async #runStart(
    scope: FastifyInstance,
    server: Pick<Server, 'on' | 'off'>,
    finish?: () => PromiseLike<unknown>,
  ): Promise<void> {
    const routes = this.#declarations.resolve()
    this.#declarations.close()
    const { mounted } = this.#registry
    const { idempotencyStore, rateCounter } = this.pluginPoints
    if (idempotencyStore) {
      attachIdempotencyStore(idempotencyStore, mounted)
    }
    const models = mounted.flatMap(({ definition }) => definition.model ?? [])
    this.#leakGuard.watch(models)
    for (const warning of new Set(models.flatMap(({ warnings }) => warnings))) {
      this.log.warn(warning)
    }
    this.rateCounts = rateCounter && new RateCounts(rateCounter, mounted)
    this.#broadcaster.start(mounted)
    this.#gateway = new Gateway(mounted, {
      broadcaster: this.#broadcaster,
      cors: corsOf(this.#options),
      limits: this.#limits,
      exposeErrors: this.#options.exposeErrors === true,
      formatError: this.#options.formatError,
      leakGuard: this.#leakGuard,
      identify: this.pluginPoints.identify,
      log: this.log,
    })
    await this.#lifecycle.start(scope, server, this.#gateway, routes)
    await finish?.()
    this.#ready = true
  }

  #mountAt(path: string, wantedBy: string): Mount {
    const mount = this.#registry.find(path)
    if (!mount) {
      throw this.#registry.unknownService(trimSlashes(path), wantedBy)
    }
    return mount
  }

  /** The names of the transports that serve a service. */
  #transportsOf({ definition }: Mount): string[] {
    const added = this.pluginPoints.transports.filter((transport) => offers(transport, serviceInfoOf(definition)))
    const names = ['rest', ...(this.socketPath ? ['websocket'] : []), ...added.map(({ name }) => name)]
    return names.filter((name) => definition.isOn(name))
  }

  #route(verb: string, path: string, handlers: unknown[]): this {
    this.#declarations.route(verb, path, handlers)
    return this
  }
}

/**
 * Makes an app.
 *
 * @example
 * const app = createApp().use('/todos', new MapService())
 * await app.listen(3030)
 */
export function createApp(options: AppOptions = {}): App {
  return new App(options)
}

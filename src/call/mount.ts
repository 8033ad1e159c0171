import type { App } from '../app/app'
import type { PlacedMark } from '../decorators/records'
import { checkMethodName, scan, type Declaration } from '../decorators/scanner'
import { ruleFor } from '../guards/access'
import type { Guard } from '../guards/middleware'
import type { Rule } from '../guards/rules'
import { Context } from '../hooks/context'
import { hookEntries, isClassWith, type HookEntry } from '../hooks/registration'
import type { HookContext, HookType } from '../hooks/types'
import { amendModel, modelPlanOf } from '../model/plan'
import type { ModelPlan } from '../model/types'
import { schemaOf } from '../query/parse'
import type { QuerySchema } from '../query/types'
import { actionNamed, actions, eventName, methodName, writeEvents } from '../service/actions'
import { bind, type Binding } from '../service/binding'
import type { Method } from '../service/callbacks'
import { noteWrite, type Touched } from '../service/changes'
import { afterCommit } from '../service/commit'
import type { StoreOptions } from '../service/options'
import type { Params } from '../service/params'
import type { Class } from '../values/records'
import { announcementsOf, type Announcement } from './announcement'
import { extensionsOf, type Amendment, type Extensions } from './extensions'
import { exposeMethod, hookedServiceOf, type HookedService } from './hooked-service'
import type { Host } from './host'
import { Invocation } from './invocation'
import { Listeners } from './listeners'
import { mistakes } from './mistakes'
import { Plan } from './plan'
import { calls, traced } from './tracing'

/** What `app.use` was given. */
export interface Source {
  readonly service: object
  readonly methods: readonly string[] | undefined
  readonly transports: readonly string[] | undefined
  /** The app's middleware that was declared before the service. */
  readonly guards: () => Guard[]
  /** The app's Express error handlers that cover it. */
  readonly errorHandlers: () => readonly Guard[]
}

interface Loaded {
  readonly declaration: Declaration
  readonly model: ModelPlan | undefined
  readonly schema: QuerySchema
}

/** A service at a path, with its plans. It exists before its service does, so that services can inject each other. */
export class Mount implements Binding {
  readonly host: Host
  readonly app: App
  readonly path: string
  readonly parameters: readonly string[]
  readonly hooked: HookedService
  readonly listeners: Listeners
  /** Those that asked for other instances' events too. */
  readonly remoteListeners: Listeners
  readonly extensions: Extensions
  source: Source | undefined
  amendment: Amendment | undefined
  /** Who asked for this path before anything was mounted at it. */
  readonly wantedBy: string
  #loaded: Loaded | undefined
  readonly #hooks: HookEntry[] = []
  readonly #plans = new Map<string, Plan>()
  readonly #guards = new Map<string, Guard[]>()

  constructor(host: Host, path: string, wantedBy: string) {
    this.host = host
    this.app = host.app
    this.path = path
    this.extensions = extensionsOf(host.app)
    this.wantedBy = wantedBy
    this.parameters = path.split('/').flatMap((part) => (part.startsWith(':') ? part.slice(1) : []))
    const report = (err: unknown, event: string): void => this.app.log.error({ err, path, event }, 'A listener failed')
    this.listeners = new Listeners(report)
    this.remoteListeners = new Listeners(report)
    this.hooked = hookedServiceOf(this)
  }

  get declaration(): Declaration {
    return (this.#loaded ?? this.load()).declaration
  }

  get model(): ModelPlan | undefined {
    return (this.#loaded ?? this.load()).model
  }

  get schema(): QuerySchema {
    return (this.#loaded ?? this.load()).schema
  }

  /** The service and each one inside it, or none while it is not built yet. */
  get layersIfBuilt(): readonly object[] {
    return this.#loaded?.declaration.layers ?? []
  }

  /** The service inside any wrappers. */
  get innermost(): object {
    return this.declaration.layers.at(-1)!
  }

  /** The options of the outermost layer that has any, read afresh for each call. */
  get options(): StoreOptions | undefined {
    return optionsOf(this.declaration)
  }

  /** Builds and scans the service, unless that is done. */
  load(): Loaded {
    if (this.#loaded) {
      return this.#amended(this.#loaded)
    }
    if (!this.source) {
      throw mistakes.unknownService(this.path, this.wantedBy)
    }
    const { service } = this.source
    const declaration = scan(typeof service === 'function' ? this.host.build(service as Class) : service)
    const idField = optionsOf(declaration)?.id ?? 'id'
    const model = declaration.model && modelPlanOf(declaration.model, idField)
    const names = [...declaration.methods.keys()]
    for (const { hooks = [], access, where } of [
      ...declaration.marks,
      { hooks: this.#hooks, access: undefined, where: '' },
    ]) {
      checkHooks(hooks, names)
      if (typeof access === 'object') {
        Object.keys(access).forEach((key) => checkMethodName(key, ['write', ...names], `@Access on ${where}`))
      }
    }
    for (const name of this.source.methods ?? []) {
      checkMethodName(name, names, `The methods option of '${this.path}'`)
    }
    this.#loaded = { declaration, model, schema: schemaOf(model, idField) }
    for (const layer of declaration.layers) {
      bind(layer, this)
    }
    for (const { signature } of declaration.methods.values()) {
      if (!actionNamed(signature.name)) {
        exposeMethod(this, signature)
      }
    }
    return this.#amended(this.#loaded)
  }

  /** Asked on each load, since the plugin may be configured after the service was mounted. */
  #amended(loaded: Loaded): Loaded {
    if (this.amendment) {
      return loaded
    }
    this.amendment = this.extensions.amendmentFor?.(this)
    if (!this.amendment) {
      return loaded
    }
    const model = amendModel(loaded.model, loaded.schema.idField, this.amendment)
    this.dropPlans()
    return (this.#loaded = { ...loaded, model, schema: model })
  }

  /** Builds every plan, so that each wiring mistake shows at the start. */
  prepare(): void {
    this.load()
    for (const name of this.declaration.methods.keys()) {
      this.planFor(name)
      this.guardsFor(name)
    }
  }

  /** Whether clients may call a method. */
  exposes(name: string): boolean {
    return (
      this.declaration.methods.has(name) &&
      (this.source?.methods?.some((listed) => methodName(listed) === name) ?? true)
    )
  }

  /** Whether the service is on a transport. */
  isOn(transport: string): boolean {
    return this.source?.transports?.includes(transport) ?? true
  }

  placeOf(method: string): string {
    return `${this.declaration.name}.${method}`
  }

  marksFor(method: string): PlacedMark[] {
    return this.declaration.marks.filter(({ member }) => member === undefined || member === method)
  }

  rulesFor(method: string): Rule[] {
    return this.marksFor(method).flatMap(({ access }) => (access ? ruleFor(access, method) : []))
  }

  guardsFor(method: string): readonly Guard[] {
    let guards = this.#guards.get(method)
    if (!guards) {
      const own = this.marksFor(method).flatMap(({ middleware = [], where }) =>
        middleware.map((source) => this.host.guardOf(source, where)),
      )
      this.#guards.set(method, (guards = [...this.source!.guards(), ...own]))
    }
    return guards
  }

  /** The app's hooks and the service's, as two lists in running order. */
  hookEntriesFor(method: string, type: HookType): HookEntry[][] {
    const own = [...this.marksFor(method).flatMap(({ hooks = [] }) => hooks), ...this.#hooks]
    return (type === 'before' || type === 'around' ? [this.host.hooks, own] : [own, this.host.hooks]).map((entries) =>
      entries.filter((entry) => entry.type === type && (entry.method === 'all' || entry.method === method)),
    )
  }

  /** The same, ready to run. */
  hooksFor(method: string, type: HookType): unknown[][] {
    return this.hookEntriesFor(method, type).map((entries) =>
      entries.map(({ hook }) => {
        if (!isClassWith(hook, 'run')) {
          return hook
        }
        const instance = this.host.build(hook as Class) as { run: Method }
        return instance.run.bind(instance)
      }),
    )
  }

  addHooks(hooks: object): void {
    const entries = hookEntries(hooks, `hooks() on '${this.path}'`)
    if (this.#loaded) {
      checkHooks(entries, [...this.declaration.methods.keys()])
    }
    this.#hooks.push(...entries)
    this.dropPlans()
  }

  dropPlans(): void {
    this.#plans.clear()
  }

  planFor(method: string): Plan {
    let plan = this.#plans.get(method)
    if (!plan) {
      this.#plans.set(
        method,
        (plan = new Plan(this, this.declaration.methods.get(method)?.signature ?? actionNamed(method)!)),
      )
    }
    return plan
  }

  /** A call from server code. Its params are copied, so that hooks never change the caller's. */
  async call(
    method: string,
    id: unknown,
    data: unknown,
    given: Params | undefined,
    substitute?: Invocation['substitute'],
  ): Promise<unknown> {
    const plan = this.planFor(method)
    const params = given ? { ...given, query: { ...given.query } } : { query: {} }
    const call = new Invocation(plan, id, data, params)
    call.substitute = substitute
    const pending = calls.hasSubscribers
      ? traced({ path: this.path, action: method }, () => plan.run(call))
      : plan.run(call)
    if (pending) {
      await pending
    }
    return plan.signature.event ? plan.selected(call, call.context.result) : call.context.result
  }

  /** Sends the events of a call that succeeded. */
  announce(context: HookContext, stored: unknown): void {
    const event = eventName(context.event!)
    if (!this.host.events.hasAudience && !this.listeners.has(event)) {
      return
    }
    for (const announcement of announcementsOf(context, stored, this.schema.idField)) {
      this.#send(event, announcement, context)
    }
  }

  emit(given: string, data: unknown): void {
    const event = eventName(given)
    // It is how an author tells of a write that went around the service's actions.
    if (writeEvents.includes(event)) {
      noteWrite(this.innermost, undefined)
    }
    const context = this.contextFor('emit', event, data, undefined, {})
    this.#send(event, { record: data, shown: data ?? null, stored: data }, context)
  }

  changed(touched: Touched): void {
    this.host.events.changed(this, touched)
  }

  /** The context of an event that no call here made. */
  contextFor(action: string, event: string, result: unknown, id: unknown, params: Params): HookContext {
    const signature = { ...(actionNamed(action) ?? { ...actions.create, name: action, alias: action }), event }
    const subject = { app: this.app, service: this.hooked, path: this.path, signature }
    return Object.assign(new Context({ type: 'after', subject }, id, undefined, params), { result })
  }

  #send(event: string, announcement: Announcement, context: HookContext): void {
    afterCommit(() => {
      // Clients first: a listener may change the record, or write again.
      this.host.events.broadcast(this, event, announcement, context)
      this.listeners.emit(event, announcement.record, context)
    })
  }
}

function optionsOf({ layers }: Declaration): StoreOptions | undefined {
  for (const layer of layers as { options?: StoreOptions }[]) {
    if (layer.options) {
      return layer.options
    }
  }
}

/** Refuses a hook that is for a method which does not exist. */
export function checkHooks(entries: readonly HookEntry[], methods: readonly string[]): void {
  for (const { method, where } of entries) {
    checkMethodName(method, ['all', ...methods], where)
  }
}

import type { PlacedMark } from '../decorators/records'
import { checkMethodName, type Declaration } from '../decorators/scanner'
import { ruleFor } from '../guards/access'
import type { Guard } from '../guards/middleware'
import type { Rule } from '../guards/rules'
import type { HookEntry } from '../hooks/registration'
import { ForeignFields } from '../model/foreign-fields'
import { amendModel, modelPlanOf } from '../model/plan'
import type { ModelPlan } from '../model/types'
import { schemaOf } from '../query/parse'
import type { QuerySchema } from '../query/types'
import { methodName } from '../service/actions'
import { timestampFields, type StoreOptions } from '../service/options'
import type { Class } from '../values/records'
import type { ServiceExtension } from './extension'
import { fieldRulesOf, type FieldRules } from './field-rules'
import type { Host } from './host'
import type { RunOnce } from './keyed-call'

/** What `app.use` was given. */
export interface MountSettings {
  /** A service, or its class. */
  readonly service: object
  readonly methods: readonly string[] | undefined
  readonly transports: readonly string[] | undefined
  readonly broadcast: boolean | undefined
  readonly announceExits: boolean
  /** The app's middleware that was declared before the service. */
  readonly guards: () => Guard[]
  /** The app's Express error handlers that cover it. */
  readonly errorHandlers: () => readonly Guard[]
}

/** What the rest of the app adds to a service's own declarations. */
export interface Surroundings {
  readonly extensions: readonly ServiceExtension[]
  /** The models of the other mounts that give the same stored records. `undefined` stands for one with no model. */
  readonly otherModels: readonly (ModelPlan | undefined)[]
}

/** What `@Action` says of an exposed method's data and result. */
export interface MethodModels {
  readonly input: ModelPlan | undefined
  readonly output: ModelPlan | undefined
  /** Whether the result is a list of `output`. */
  readonly givesList: boolean
}

/** Describes a service at a path: its methods, model and guards. It runs nothing, and never changes once the app has started. */
export class ServiceDefinition {
  readonly path: string
  /** The names of the path's parameters. */
  readonly parameters: readonly string[]
  readonly settings: MountSettings
  readonly declaration: Declaration
  readonly extensions: readonly ServiceExtension[]
  readonly model: ModelPlan | undefined
  readonly schema: QuerySchema
  readonly foreignFields: ForeignFields | undefined
  readonly fieldRules: FieldRules | undefined
  /** Set at start, where a plugin keeps answers: the methods that happen once for each key, and how. */
  idempotency: { readonly methods: readonly string[]; readonly runOnce: RunOnce } | undefined
  readonly #guardOf: Host['guardOf']
  readonly #guards = new Map<string, Guard[]>()
  /** The transports that have no way to offer this service. */
  #withheldFrom: readonly string[] | undefined

  constructor(
    path: string,
    settings: MountSettings,
    declaration: Declaration,
    guardOf: Host['guardOf'],
    { extensions, otherModels }: Surroundings,
  ) {
    this.path = path
    this.parameters = path.split('/').flatMap((part) => (part.startsWith(':') ? part.slice(1) : []))
    this.settings = settings
    this.declaration = declaration
    this.extensions = extensions
    this.#guardOf = guardOf

    const idField = this.options?.id ?? 'id'
    const model = modelOf(declaration, idField, extensions)
    const keptByStore = [idField, ...(this.options?.timestamps ? timestampFields : [])]
    const foreignFields = model && ForeignFields.of(model, otherModels, keptByStore)
    const schema = schemaOf(model, idField)
    this.model = model
    this.foreignFields = foreignFields
    this.fieldRules = fieldRulesOf(model)
    this.schema = foreignFields ? hidingAlso(schema, (field) => foreignFields.has(field)) : schema
    this.#checkMethodNames()
  }

  /** The service inside any wrappers. */
  get instance(): object {
    return this.declaration.layers.at(-1) as object
  }

  /** The options of the outermost layer that has any, read afresh for each call. */
  get options(): StoreOptions | undefined {
    for (const layer of this.declaration.layers as { options?: StoreOptions }[]) {
      if (layer.options) {
        return layer.options
      }
    }
    return undefined
  }

  /** The model's version field, where a store is there to count in it. */
  get versionField(): string | undefined {
    return this.declaration.isStore ? this.model?.versionField : undefined
  }

  /** Whether clients may call a method. */
  exposes(method: string): boolean {
    const isListed = this.settings.methods?.some((listed) => methodName(listed) === method) ?? true
    return isListed && this.declaration.methods.has(method)
  }

  /** Whether the service is on a transport. */
  isOn(transport: string): boolean {
    if (this.#withheldFrom?.includes(transport)) {
      return false
    }
    return this.settings.transports?.includes(transport) ?? true
  }

  /** Keeps a transport's clients from calling the service and from hearing its events. */
  withholdFrom(transport: string): void {
    this.#withheldFrom = [...(this.#withheldFrom ?? []), transport]
  }

  /** Names a method for a message, as `Todos.create`. */
  placeOf(method: string): string {
    return `${this.declaration.name}.${method}`
  }

  /** What the decorators on the class and on a method recorded. */
  marksFor(method: string): PlacedMark[] {
    return this.declaration.marks.filter(({ member }) => member === undefined || member === method)
  }

  rulesFor(method: string): Rule[] {
    return this.marksFor(method).flatMap(({ access }) => (access ? ruleFor(access, method) : []))
  }

  modelsOf(method: string): MethodModels {
    const { input, output } = this.marksFor(method).findLast(({ action }) => action)?.action ?? {}
    const planOf = (type: Class | undefined): ModelPlan | undefined =>
      type && (type === this.model?.type ? this.model : modelPlanOf(type, ''))
    const givesList = output !== undefined && typeof output !== 'function'
    return { input: planOf(input), output: planOf(givesList ? output[0] : output), givesList }
  }

  /** The middleware of a method, in running order. Call it only once all named middleware is registered. */
  guardsFor(method: string): readonly Guard[] {
    let guards = this.#guards.get(method)
    if (!guards) {
      const own = this.marksFor(method).flatMap(({ middleware = [], where }) =>
        middleware.map((source) => this.#guardOf(source, where)),
      )
      guards = [...this.settings.guards(), ...own]
      this.#guards.set(method, guards)
    }
    return guards
  }

  #checkMethodNames(): void {
    const names = [...this.declaration.methods.keys()]
    for (const { hooks = [], access, where } of this.declaration.marks) {
      checkHooks(hooks, names)
      for (const key of typeof access === 'object' ? Object.keys(access) : []) {
        checkMethodName(key, ['write', ...names], `@Access on ${where}`)
      }
    }
    for (const name of this.settings.methods ?? []) {
      checkMethodName(name, names, `The methods option of '${this.path}'`)
    }
  }
}

/** Refuses a hook that is for a method which does not exist. */
export function checkHooks(entries: readonly HookEntry[], methods: readonly string[]): void {
  for (const { method, where } of entries) {
    checkMethodName(method, ['all', ...methods], where)
  }
}

function modelOf(
  declaration: Declaration,
  idField: string,
  extensions: readonly ServiceExtension[],
): ModelPlan | undefined {
  const declared = declaration.model && modelPlanOf(declaration.model, idField)
  const hidden = extensions.flatMap((extension) => extension.hidden ?? [])
  const readonly = extensions.flatMap((extension) => extension.readonly ?? [])
  return hidden.length + readonly.length > 0 ? amendModel(declared, idField, { hidden, readonly }) : declared
}

function hidingAlso(
  { idField, fields, open, hides, relations }: QuerySchema,
  isForeign: (field: string) => boolean,
): QuerySchema {
  return { idField, fields, open, relations, hides: (field) => hides?.(field) === true || isForeign(field) }
}

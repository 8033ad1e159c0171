import type { App } from '../app/app'
import type { HookedService } from '../call/hooked-service'
import type { Signature } from '../service/actions'
import type { Params } from '../service/params'
import type { HookContext, HookType } from './types'

/** What is being called. */
export interface Subject {
  readonly app: App
  readonly service: HookedService
  readonly path: string
  readonly signature: Signature
}

/** The framework's side of a call, which hooks can read through the context but not change. */
export interface Stage {
  readonly subject: Subject
  type: HookType
}

/** The context that hooks get. The constructor sets every field in one order, so that V8 gives all contexts one hidden class. */
export class Context implements HookContext {
  readonly #stage: Stage
  declare params: Params
  declare id: HookContext['id']
  declare data: HookContext['data']
  declare result: HookContext['result']
  declare error: unknown
  declare dispatch: unknown
  declare statusCode: number | undefined
  declare event: string | null;
  [key: string]: unknown

  constructor(stage: Stage, id: unknown, data: unknown, params: Params) {
    this.#stage = stage
    this.params = params
    this.id = id as HookContext['id']
    this.data = data as HookContext['data']
    this.result = undefined
    this.error = undefined
    this.dispatch = undefined
    this.statusCode = undefined
    this.event = stage.subject.signature.event
  }

  get app(): App {
    return this.#stage.subject.app
  }

  get service(): HookedService {
    return this.#stage.subject.service
  }

  get path(): string {
    return this.#stage.subject.path
  }

  get type(): HookType {
    return this.#stage.type
  }

  get action(): string {
    return this.#stage.subject.signature.name
  }

  get method(): string {
    return this.#stage.subject.signature.alias
  }
}

/** Takes over the changes of a hook that returned a copy of the context, as Feathers hooks may. */
export function adopt(context: HookContext, returned: unknown): void {
  if (returned === context || typeof returned !== 'object' || returned === null) {
    return
  }
  const isCopyOfContext = 'params' in returned && 'statusCode' in returned
  if (!isCopyOfContext) {
    return
  }
  for (const [key, value] of Object.entries(returned)) {
    if (!(key in Context.prototype)) {
      context[key] = value
    }
  }
}

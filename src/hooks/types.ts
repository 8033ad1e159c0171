import type { App } from '../app/app'
import type { HookedService } from '../call/hooked-service'
import type { Page, Params } from '../service/params'
import type { Class } from '../values/records'

/** When a hook runs. */
export type HookType = 'before' | 'after' | 'error' | 'around'

/** One object for the whole of a call. Hooks may add keys of their own. */
export interface HookContext<Data = Record<string, unknown>> {
  /** The app. */
  readonly app: App
  /** The hooked service that was called. */
  readonly service: HookedService
  /** The service's path, with no outer slashes. */
  readonly path: string
  /** The kind of hook that is running. */
  readonly type: HookType
  /** The action, such as `read`, or the exposed method's name. */
  readonly action: string
  /** The same by its Feathers name, such as `get`. */
  readonly method: string
  /** The call's params. */
  params: Params
  /** The id, where the action has one. */
  id: string | number | null | undefined
  /** The data, where the action has any. A bulk `create` has a list here. */
  data: Partial<Data> | undefined
  /** The result. Set in a before hook it skips the method; set in an error hook it swallows the error. */
  result: Data | Data[] | Page<Data> | null | undefined
  /** What was thrown. */
  error: unknown
  /** When not `undefined`, what clients get in place of the result, in the reply and in the event. */
  dispatch: unknown
  /** The HTTP status of the reply. */
  statusCode: number | undefined
  /** The event that a success sends; `null` sends none. */
  event: string | null
  [key: string]: unknown
}

/** A before, after or error hook. It returns the context or nothing. */
export type HookFunction<Data = Record<string, unknown>> = (context: HookContext<Data>) => unknown

/** A hook that runs the rest of the call by awaiting `next()`. */
export type AroundHook<Data = Record<string, unknown>> = (
  context: HookContext<Data>,
  next: () => Promise<void>,
) => unknown

/** A hook, a class whose `run` is one, or a list of these. */
export type HookList<Fn> = Fn | Class<{ run: Fn }> | readonly (Fn | Class<{ run: Fn }>)[]

/** Hooks for every method, or a map by method name in which `all` goes first. */
export type HookMap<Fn, Name extends string = string> = HookList<Fn> | { readonly [Key in Name | 'all']?: HookList<Fn> }

/** What `hooks()` takes. */
export interface Hooks<Data = Record<string, unknown>, Name extends string = string> {
  /** Run before the method. */
  before?: HookMap<HookFunction<Data>, Name>
  /** Run after the method succeeded. */
  after?: HookMap<HookFunction<Data>, Name>
  /** Run after any failure. */
  error?: HookMap<HookFunction<Data>, Name>
  /** Run around the before hooks, the method and the after hooks. */
  around?: HookMap<AroundHook<Data>, Name>
}

import type { FastifyInstance, FastifyReply } from 'fastify'
import type { Rule, RuleMap } from '../guards/rules'
import type { HookContext } from '../hooks/types'
import type { Awaitable } from '../values/awaitable'
import type { Class, Fields } from '../values/records'

/** What a plugin adds to a service, beyond what the service declares. Hooks can neither skip nor undo it. */
export interface ServiceExtension {
  /** The model of a service that has none of its own. */
  readonly model?: Class
  /** What `@Access` takes. A client must pass it as well as the service's own rules. */
  readonly access?: Rule | RuleMap
  /** Keys with text that `beforeModel` takes out of a write's data. OpenAPI and GraphQL list them beside the fields. */
  readonly extraInputs?: readonly string[]
  /** Fields that no client may see, whether or not the model declares them. */
  readonly hidden?: readonly string[]
  /** Fields whose values from a client are ignored. */
  readonly readonly?: readonly string[]
  /** Runs on the data of `create`, `modify` and `update` before the model checks it. */
  beforeModel?(context: HookContext): Awaitable<void>
  /** Runs on the same data after all before hooks. Field rules have an `update` keep `keptFields` where the data lacks them. */
  beforeMethod?(context: HookContext, keptFields: readonly string[]): Awaitable<void>
  /** Runs around each `create`, after middleware and outside the call's own transaction. It must call `steps.run` or throw. */
  aroundCreate?(context: HookContext, steps: CreateSteps): Promise<void>
  /** Lets `create` take a body of one more media type over REST, which is not read into memory first. */
  readonly streamedBody?: StreamedBody
  /** More REST routes below each record. They are offered where `read` is. */
  readonly recordRoutes?: readonly RecordRoute[]
}

/** The rest of a `create`. `fill` has trusted values for fields that the data lacks, readonly ones too. */
export interface CreateSteps {
  /** Tries the access rules, their scope and the model on a copy of the call, and throws their refusal. No hook runs. */
  check(fill?: Fields): Promise<void>
  /** Runs the call: the rules, the model, the hooks and the method. */
  run(fill?: Fields): Promise<void>
}

/** A kind of request body that a plugin reads by itself. */
export interface StreamedBody {
  /** Its media type, in lower case. */
  readonly mediaType: string
  /** JSON schemas of what it holds beside the model's fields, for OpenAPI. */
  readonly properties: Readonly<Record<string, object>>
  /** Adds a Fastify body parser for the media type, to a scope that has only this route. */
  register(scope: FastifyInstance): Promise<void>
  /**
   * Gives the call's data, before any middleware. `parseForm` reads fields as Alula reads a form, and `isForm` has the
   * model convert them from text.
   */
  read(reply: FastifyReply, parseForm: (form: URLSearchParams) => Fields): Promise<{ data: Fields; isForm: boolean }>
}

/** A route for `GET` and `HEAD` at `/:id/name` below a service. */
export interface RecordRoute {
  /** The last segment of its path. */
  readonly name: string
  /** What OpenAPI says of it, beside the path's parameters and the errors. */
  readonly operation: { readonly summary: string; readonly parameters?: readonly object[]; readonly responses: object }
  /** Answers a request. No guard has run yet: answer through `afterRead`, or judge the request yourself. */
  serve(request: RecordRequest): Promise<RouteAnswer>
}

/** One request to a `RecordRoute`. */
export interface RecordRequest {
  /** The id in the path. */
  readonly id: string
  /** The URL's query, unchecked. */
  readonly query: Fields
  /** Fastify's reply, for the request's headers and the answer's. */
  readonly reply: FastifyReply
  /**
   * Calls `read` for this client, through middleware, rules and hooks. Unless they refuse or answer, `respond` gets
   * the result with its hidden fields, and what the client would be shown of it.
   */
  readonly afterRead: (respond: (result: unknown, shown: unknown) => Awaitable<RouteAnswer>) => Promise<RouteAnswer>
}

/** What a `RecordRoute` answers. */
export interface RouteAnswer {
  /** The HTTP status. */
  readonly status: number
  /** A stream or bytes go as they are, and anything else as JSON. Hidden fields are not taken out. */
  readonly body?: unknown
}

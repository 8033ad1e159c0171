import type { Enclosure } from '../decorators/records'
import { withStatus } from '../errors/expose'
import { MethodNotAllowed } from '../errors/http'
import { around, runHooks, runSteps, type PipedStep, type Step } from '../hooks/chain'
import type { Subject } from '../hooks/context'
import type { AroundHook, HookContext, HookFunction, HookType } from '../hooks/types'
import type { ModelPlan } from '../model/types'
import { selectFields } from '../query/select'
import type { Signature } from '../service/actions'
import { mapRecords } from '../service/rows'
import { OncePerSharedRows } from '../service/shared-rows'
import { andThen, isPromise, type Awaitable } from '../values/awaitable'
import { discardStream } from '../values/binary'
import { withAroundCreate } from './around-create'
import type { ServiceDefinition } from './definition'
import { keepingStoredRows } from './field-reads'
import { beforeMethodSteps, intakeSteps } from './intake'
import type { Invocation } from './invocation'
import { methodSteps } from './method-step'
import type { Mount } from './mount'
import type { RelationSteps } from './relations'
import { resultSteps } from './result-steps'
import { confinedResult } from './scoping'

type OutcomeOf<Outcome> = (call: Invocation, plan: Plan) => Awaitable<Outcome>
type HooksOf = (type: HookType) => unknown[][]

/** All that one method's calls do, worked out once. */
export class Plan implements Subject {
  readonly app: Subject['app']
  readonly service: Subject['service']
  readonly path: string
  readonly signature: Signature
  /** The model of an exposed method's result, if it names one. */
  readonly output: ModelPlan | undefined
  /** Whether a hook runs before, around or after the method. */
  readonly hasHooks: boolean
  /** Whether the method is a store's own, and no later step can change what it gives. */
  readonly givesStoredRecords: boolean
  /** The client's view of rows that live lists share. */
  readonly sharedViews = new OncePerSharedRows()
  readonly #mount: Mount
  readonly #aroundCall: RelationSteps['aroundCall']
  readonly #steps: readonly PipedStep<Invocation>[]
  /** The service's, then the app's. */
  readonly #errorHooks: readonly (readonly HookFunction[])[]

  /** With `skipsHooks` it has only the guards and the checks, and a call must bring a substitute for the method. */
  constructor(mount: Mount, signature: Signature, skipsHooks = false) {
    const hooksOf: HooksOf = (type) => (skipsHooks ? [] : mount.calls.hooksFor(signature.name, type))
    const errorHooks = hooksOf('error') as HookFunction[][]
    const related = mount.host.relations.stepsFor(mount, signature, skipsHooks)
    this.hasHooks = (['before', 'around', 'after'] as const).some((type) => hooksOf(type).flat().length > 0)
    this.#aroundCall = related.aroundCall
    this.app = mount.host.app
    this.service = mount.hooked
    this.path = mount.path
    this.signature = signature
    this.output = mount.definition.modelsOf(signature.name).output
    this.givesStoredRecords =
      mount.definition.declaration.methods.get(signature.name)?.capturesChanges === true &&
      !hasResultSteps(mount.definition, hooksOf)
    this.#mount = mount
    this.#errorHooks = errorHooks.filter((hooks) => hooks.length > 0)
    this.#steps = withAroundCreate(mount, signature, stepsOf(mount, signature, hooksOf, related))
  }

  /** Runs a call to its end, and gives what `outcomeOf` then makes of it. A failure that no hook mends is thrown. */
  run<Outcome>(call: Invocation, outcomeOf: OutcomeOf<Outcome>): Awaitable<Outcome> {
    if (!this.#aroundCall) {
      return this.#runFrom(0, undefined, call, outcomeOf)
    }
    const ran = this.#aroundCall(() => this.#runFrom(0, undefined, call, () => {}))
    return andThen(ran, () => outcomeOf(call, this))
  }

  /** Like `runSteps`, but it also ends the call, so that waiting for an async method costs just one promise. */
  #runFrom<Outcome>(from: number, given: unknown, call: Invocation, outcomeOf: OutcomeOf<Outcome>): Awaitable<Outcome> {
    const steps = this.#steps
    try {
      for (let at = from; at < steps.length; at++) {
        given = steps[at]!(call, given)
        if (isPromise(given)) {
          return this.#resumeAt(at + 1, given, call, outcomeOf)
        }
      }
    } catch (error) {
      return this.#recover(call, error, outcomeOf)
    }
    this.#mount.events.announce(call)
    return outcomeOf(call, this)
  }

  #resumeAt<Outcome>(
    at: number,
    pending: Promise<unknown>,
    call: Invocation,
    outcomeOf: OutcomeOf<Outcome>,
  ): Promise<Outcome> {
    return Promise.resolve(pending).then(
      (value) => this.#runFrom(at, value, call, outcomeOf),
      (error) => this.#recover(call, error, outcomeOf),
    )
  }

  /** A value narrowed to the fields that the caller asked for. */
  selected({ select, neededFields }: Invocation, value: unknown): unknown {
    if (!select) {
      return value
    }
    const { idField } = this.#mount.definition.schema
    const fields = neededFields ? [...select, ...neededFields] : select
    return mapRecords(value, this.signature.name, (record) => selectFields(record, fields, idField))
  }

  async #recover<Outcome>(call: Invocation, error: unknown, outcomeOf: OutcomeOf<Outcome>): Promise<Outcome> {
    const { context } = call
    discardStream(context.result)
    call.type = 'error'
    context.error = error
    context.result = undefined
    context.dispatch = undefined
    context.statusCode = undefined
    for (const hooks of this.#errorHooks) {
      try {
        await runHooks(hooks, call)
      } catch (replacement) {
        context.error = replacement
        context.result = undefined
      }
      if (context.result !== undefined) {
        return outcomeOf(call, this)
      }
    }
    const thrown = context.error ?? error
    throw call.isAnswered ? withStatus(thrown, context.statusCode) : thrown
  }
}

function stepsOf(
  mount: Mount,
  signature: Signature,
  hooksOf: HooksOf,
  related: RelationSteps,
): PipedStep<Invocation>[] {
  const { definition } = mount
  const { name } = signature
  const implementation = definition.declaration.methods.get(name)
  if (!implementation) {
    return [
      () => {
        throw new MethodNotAllowed(`The service '${mount.path}' does not implement ${name}`)
      },
    ]
  }
  const aroundHooks = hooksOf('around').flat() as AroundHook[]
  const afterHooks = hookSteps(hooksOf, 'after')
  const mayChangeResult = hasResultSteps(definition, hooksOf)
  const ownSteps = methodSteps(mount, implementation, mayChangeResult)
  const method: Step<Invocation> = (call) => runSteps(ownSteps, call)
  const wrapped = keepingStoredRows(
    definition,
    implementation,
    mayChangeResult,
    related.aroundMethod?.(method) ?? method,
  )
  const core = [
    ...hookSteps(hooksOf, 'before'),
    ...beforeMethodSteps(definition, signature),
    ...(wrapped === method ? ownSteps : [wrapped]),
    ...afterHooks,
  ]
  let steps = [
    ...intakeSteps(mount, signature, related),
    ...(aroundHooks.length > 0 ? aroundSteps(mount, aroundHooks, core, related) : core),
    ...(mayChangeResult ? resultSteps(definition, signature) : []),
    ...(related.last ? [related.last] : []),
  ]
  for (const { enclosure } of definition.marksFor(name).toReversed()) {
    if (enclosure) {
      steps = [enclosed(enclosure.run, steps)]
    }
  }
  return steps
}

/** Whether hooks or mappings may change what a method gives. */
function hasResultSteps({ declaration }: ServiceDefinition, hooksOf: HooksOf): boolean {
  return [hooksOf('around'), hooksOf('after')].flat(2).length + declaration.mappings.length > 0
}

function hookSteps(hooksOf: HooksOf, type: 'before' | 'after'): Step<Invocation>[] {
  const hooks = hooksOf(type).flat() as HookFunction[]
  const step: Step<Invocation> = (call) => {
    call.type = type
    return runHooks(hooks, call)
  }
  return hooks.length > 0 ? [step] : []
}

function aroundSteps(
  { definition }: Mount,
  hooks: AroundHook[],
  core: PipedStep<Invocation>[],
  { beforeConfining }: RelationSteps,
): Step<Invocation>[] {
  let wrapped: Step<Invocation> = (call) => runSteps(core, call)
  for (const hook of hooks.toReversed()) {
    wrapped = around(hook, wrapped)
  }
  const confineOwnResult: Step<Invocation> = (call) => {
    // A hook that never called `next` has answered in the method's place.
    if (!call.reachedMethod) {
      call.context.result = confinedResult(definition, call) as HookContext['result']
    }
  }
  return [wrapped, ...(beforeConfining ? [beforeConfining] : []), confineOwnResult]
}

function enclosed(enclosure: Enclosure, steps: readonly PipedStep<Invocation>[]): Step<Invocation> {
  return (call) => {
    // The reads of a readMany wait for each other, which they could not do from inside transactions that take turns.
    const isBatched = call.substitute && call.context.action === 'read'
    return isBatched ? runSteps(steps, call) : enclosure(async () => runSteps(steps, call))
  }
}

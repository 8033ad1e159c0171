import type { Enclosure } from '../decorators/records'
import { withStatus } from '../errors/expose'
import { MethodNotAllowed } from '../errors/http'
import { around, runHooks, runSteps, type Step } from '../hooks/chain'
import type { Subject } from '../hooks/context'
import type { AroundHook, HookContext, HookFunction, HookType } from '../hooks/types'
import type { ModelPlan } from '../model/types'
import { selectFields } from '../query/select'
import type { Signature } from '../service/actions'
import { mapRecords } from '../service/rows'
import { OncePerSharedRows } from '../service/shared-rows'
import type { Awaitable } from '../values/awaitable'
import { discardStream } from '../values/binary'
import { withAroundCreate } from './around-create'
import type { ServiceDefinition } from './definition'
import { keepingStoredRows } from './field-reads'
import { beforeMethodSteps, intakeSteps } from './intake'
import type { Invocation } from './invocation'
import { methodStep } from './method-step'
import type { Mount } from './mount'
import type { RelationSteps } from './relations'
import { resultSteps } from './result-steps'
import { confinedResult } from './scoping'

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
  readonly #steps: readonly Step<Invocation>[]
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

  /** Runs a call to its end. The outcome is left in its context, or thrown. */
  run(call: Invocation): Awaitable<void> {
    return this.#aroundCall ? this.#aroundCall(() => this.#run(call)) : this.#run(call)
  }

  #run(call: Invocation): Awaitable<void> {
    let pending: Awaitable<void>
    try {
      pending = runSteps(this.#steps, call)
    } catch (error) {
      return this.#recover(call, error)
    }
    if (pending === undefined) {
      return this.#mount.events.announce(call)
    }
    return pending.then(
      () => this.#mount.events.announce(call),
      (error) => this.#recover(call, error),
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

  async #recover(call: Invocation, error: unknown): Promise<void> {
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
        return
      }
    }
    const thrown = context.error ?? error
    throw call.isAnswered ? withStatus(thrown, context.statusCode) : thrown
  }
}

function stepsOf(mount: Mount, signature: Signature, hooksOf: HooksOf, related: RelationSteps): Step<Invocation>[] {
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
  const method = methodStep(mount, implementation, mayChangeResult)
  const core = [
    ...hookSteps(hooksOf, 'before'),
    ...beforeMethodSteps(definition, signature),
    keepingStoredRows(definition, implementation, mayChangeResult, related.aroundMethod?.(method) ?? method),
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
  core: Step<Invocation>[],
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

function enclosed(enclosure: Enclosure, steps: readonly Step<Invocation>[]): Step<Invocation> {
  return (call) => {
    // The reads of a readMany wait for each other, which they could not do from inside transactions that take turns.
    const isBatched = call.substitute && call.context.action === 'read'
    return isBatched ? runSteps(steps, call) : enclosure(async () => runSteps(steps, call))
  }
}

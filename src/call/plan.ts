import type { Enclosure } from '../decorators/records'
import { withStatus } from '../errors/expose'
import { MethodNotAllowed } from '../errors/http'
import { around, runHooks, runSteps, type Step } from '../hooks/chain'
import type { Subject } from '../hooks/context'
import type { AroundHook, HookContext, HookFunction, HookType } from '../hooks/types'
import { selectFields } from '../query/select'
import { actionNamed, type Signature } from '../service/actions'
import { translate } from '../service/mapping'
import { mapRecords } from '../service/rows'
import { andThen, type Awaitable } from '../values/awaitable'
import { discardStream } from '../values/binary'
import { intakeSteps } from './intake'
import type { Invocation } from './invocation'
import { confine, methodStep } from './method-step'
import type { Mount } from './mount'
import { restoreModelStep } from './result-steps'

/** All that one method's calls do, worked out once. */
export class Plan implements Subject {
  readonly app: Subject['app']
  readonly service: Subject['service']
  readonly path: string
  readonly signature: Signature
  readonly #mount: Mount
  readonly #steps: readonly Step<Invocation>[]
  /** The service's, then the app's. */
  readonly #errorHooks: readonly (readonly HookFunction[])[]

  constructor(mount: Mount, signature: Signature) {
    this.app = mount.app
    this.service = mount.hooked
    this.path = mount.path
    this.signature = signature
    this.#mount = mount
    this.#errorHooks = mount.hooksFor(signature.name, 'error').filter((hooks) => hooks.length > 0) as HookFunction[][]
    this.#steps = stepsOf(mount, signature)
  }

  /** Runs a call to its end. The outcome is left in its context, or thrown. */
  run(call: Invocation): Awaitable<void> {
    let pending: Awaitable<void>
    try {
      pending = runSteps(this.#steps, call)
    } catch (error) {
      return this.#recover(call, error)
    }
    if (pending === undefined) {
      return this.#announce(call)
    }
    return pending.then(
      () => this.#announce(call),
      (error) => this.#recover(call, error),
    )
  }

  /** A value narrowed to the fields that the caller asked for. */
  selected({ select }: Invocation, value: unknown): unknown {
    const { idField } = this.#mount.schema
    return select ? mapRecords(value, this.signature.name, (record) => selectFields(record, select, idField)) : value
  }

  #announce({ context, stored }: Invocation): void {
    if (context.event) {
      this.#mount.announce(context, stored)
    }
  }

  async #recover(call: Invocation, error: unknown): Promise<void> {
    const { context } = call
    call.type = 'error'
    context.error = error
    discardStream(context.result)
    context.result = context.dispatch = context.statusCode = undefined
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

function stepsOf(mount: Mount, signature: Signature): Step<Invocation>[] {
  const { name } = signature
  const implementation = mount.declaration.methods.get(name)
  if (!implementation) {
    return [
      () => {
        throw new MethodNotAllowed(`The service '${mount.path}' does not implement ${name}`)
      },
    ]
  }
  const stage = (type: HookType): Step<Invocation>[] => {
    const hooks = mount.hooksFor(name, type).flat() as HookFunction[]
    if (hooks.length === 0) {
      return []
    }
    return [
      (call) => {
        call.type = type
        return runHooks(hooks, call)
      },
    ]
  }
  const arounds = mount.hooksFor(name, 'around').flat() as AroundHook[]
  const { edges } = mount.declaration
  const after = stage('after')
  const { amendment } = mount
  const amending: Step<Invocation>[] =
    amendment && signature.event && signature.data ? [({ context }) => amendment.beforeMethod(context)] : []
  const core = [
    ...stage('before'),
    ...amending,
    methodStep(mount, implementation, after.length + arounds.length + edges.length > 0),
    ...after,
  ]
  const hooked: Step<Invocation>[] =
    arounds.length === 0
      ? core
      : [
          arounds.reduceRight<Step<Invocation>>(
            (inner, hook) => around(hook, inner),
            (call) => runSteps(core, call),
          ),
          (call) => void (call.reachedMethod || (call.context.result = confine(mount, call) as HookContext['result'])),
        ]
  const encoders = (actionNamed(name) ? edges : []).map(
    ({ encode }): Step<Invocation> =>
      ({ context }) =>
        andThen(
          translate(context.result, encode, name === 'index'),
          (result) => void (context.result = result as HookContext['result']),
        ),
  )
  const mayCopy = actionNamed(name) && after.length + arounds.length + edges.length > 0
  const restoring = mount.model && mayCopy ? [restoreModelStep(mount.model, edges.length > 0)] : []
  return mount
    .marksFor(name)
    .reduceRight<Step<Invocation>[]>(
      (inner, { enclosure }) => (enclosure ? [enclosed(enclosure.run, inner)] : inner),
      [...intakeSteps(mount, signature), ...hooked, ...encoders, ...restoring],
    )
}

function enclosed(enclosure: Enclosure, steps: readonly Step<Invocation>[]): Step<Invocation> {
  return (call) => {
    // The reads of a readMany wait for each other, which they could not do from inside transactions that take turns.
    const isBatched = call.substitute && call.context.action === 'read'
    return isBatched ? runSteps(steps, call) : enclosure(async () => runSteps(steps, call))
  }
}

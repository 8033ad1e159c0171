import { isPromise, type Awaitable } from '../values/awaitable'
import { adopt, type Stage } from './context'
import { mistakes } from './mistakes'
import { nameOf } from './registration'
import type { AroundHook, HookContext, HookFunction } from './types'

/** A call as the chain sees it. */
export interface Running extends Stage {
  readonly context: HookContext
}

/** One thing that a call does. It gives a promise only when there is something to wait for. */
export type Step<Call> = (call: Call) => Awaitable<void>

/** A step that is given what the step before it returned, once that has settled, and may return a value itself. */
export type PipedStep<Call> = (call: Call, given: unknown) => unknown

/** Runs steps in order, with no promise unless a step gives one. */
export function runSteps<Call>(
  steps: readonly PipedStep<Call>[],
  call: Call,
  from = 0,
  given?: unknown,
): Awaitable<void> {
  for (let at = from; at < steps.length; at++) {
    given = steps[at]!(call, given)
    if (isPromise(given)) {
      return Promise.resolve(given).then((value) => runSteps(steps, call, at + 1, value))
    }
  }
}

/** Runs the hooks of one type in order. */
export function runHooks(hooks: readonly HookFunction[], { context, subject }: Running, from = 0): Awaitable<void> {
  for (let at = from; at < hooks.length; at++) {
    const returned = hooks[at]!.call(subject.service, context)
    if (returned === undefined || returned === context) {
      continue
    }
    if (isPromise(returned)) {
      return finishHooks(returned, hooks, context, at + 1)
    }
    adopt(context, returned)
  }
}

async function finishHooks(
  pending: Promise<unknown>,
  hooks: readonly HookFunction[],
  context: HookContext,
  from: number,
): Promise<void> {
  adopt(context, await pending)
  for (let at = from; at < hooks.length; at++) {
    const returned = hooks[at]!.call(context.service, context)
    adopt(context, isPromise(returned) ? await returned : returned)
  }
}

/** Makes one step of an around hook and the step inside it. The hook may call `next` again to retry. */
export function around<Call extends Running>(hook: AroundHook, inner: Step<Call>): Step<Call> {
  return async (call) => {
    let running: Promise<void> | undefined
    const runInner = async (): Promise<void> => {
      await inner(call)
    }
    const next = (): Promise<void> => {
      if (running) {
        throw mistakes.nextCalledTwice(nameOf(hook))
      }
      running = runInner().finally(() => {
        running = undefined
        call.type = 'around'
      })
      // A hook that forgets to await must not end the process; the failure is picked up below.
      running.catch(() => {})
      return running
    }
    call.type = 'around'
    adopt(call.context, await hook.call(call.subject.service, call.context, next))
    await running
  }
}

import { runSteps, type PipedStep, type Step } from '../hooks/chain'
import type { Signature } from '../service/actions'
import { outOfScope } from '../service/rows'
import { isRecord, type Fields } from '../values/records'
import { intakeSteps } from './intake'
import { Invocation } from './invocation'
import type { Mount } from './mount'
import { rowsWithin } from './row-test'

/** Puts a `create`'s steps, with any transaction around them, inside each extension that has `aroundCreate`. */
export function withAroundCreate(
  mount: Mount,
  signature: Signature,
  steps: PipedStep<Invocation>[],
): PipedStep<Invocation>[] {
  const extensions = signature.name === 'create' ? mount.definition.extensions : []
  let wrapped = steps
  for (const extension of extensions.filter((one) => 'aroundCreate' in one).toReversed()) {
    const inner = wrapped
    const checks = checkSteps(mount, signature)
    const step: Step<Invocation> = (call) =>
      extension.aroundCreate?.(call.context, {
        async check(fill) {
          await runSteps(checks, copyOf(call, fill))
        },
        async run(fill) {
          call.fill = { ...call.fill, ...fill }
          await runSteps(inner, call)
        },
      })
    wrapped = [step]
  }
  return wrapped
}

/** A `create` with no hook and no write: the rules, the model, the parents that it names, and the scope. */
function checkSteps(mount: Mount, signature: Signature): Step<Invocation>[] {
  const related = mount.host.relations.stepsFor(mount, signature, false)
  const checkScope: Step<Invocation> = async ({ context, scope, routeScope }) => {
    const records = isRecord(context.data) ? [context.data] : []
    const inside = await rowsWithin(mount, routeScope, await rowsWithin(mount, scope, records))
    if (inside.length < records.length) {
      throw outOfScope()
    }
  }
  return [...intakeSteps(mount, signature, related), related.aroundMethod?.(checkScope) ?? checkScope]
}

function copyOf(call: Invocation, fill: Fields | undefined): Invocation {
  const { id, data, params } = call.context
  const ownParams = { ...params, query: { ...params.query } }
  const copy = new Invocation(call.subject, id, isRecord(data) ? { ...data } : data, ownParams)
  copy.form = call.form
  copy.fill = { ...call.fill, ...fill }
  return copy
}

import { runSteps, type Step } from '../hooks/chain'
import type { Signature } from '../service/actions'
import { outOfScope } from '../service/rows'
import { isRecord, type Fields } from '../values/records'
import { intakeSteps } from './intake'
import { Invocation } from './invocation'
import type { Mount } from './mount'
import { rowTestFor, type RowTest } from './row-test'

/** Puts a `create`'s steps, with any transaction around them, inside each extension that has `aroundCreate`. */
export function withAroundCreate(mount: Mount, signature: Signature, steps: Step<Invocation>[]): Step<Invocation>[] {
  const extensions = signature.name === 'create' ? mount.definition.extensions : []
  let wrapped = steps
  for (const extension of extensions.filter((one) => 'aroundCreate' in one).toReversed()) {
    const inner = wrapped
    const intake = intakeSteps(mount, signature)
    const step: Step<Invocation> = (call) =>
      extension.aroundCreate?.(call.context, {
        check: (fill) => tryIntake(mount, intake, call, fill),
        async run(fill) {
          call.fill = { ...call.fill, ...fill }
          await runSteps(inner, call)
        },
      })
    wrapped = [step]
  }
  return wrapped
}

/** Runs the steps before the hooks on a copy of a call, and judges the new record by the scope as its store would. */
async function tryIntake(mount: Mount, intake: Step<Invocation>[], call: Invocation, fill?: Fields): Promise<void> {
  const { id, data, params } = call.context
  const copy = new Invocation(call.subject, id, isRecord(data) ? { ...data } : data, {
    ...params,
    query: { ...params.query },
  })
  copy.form = call.form
  copy.fill = { ...call.fill, ...fill }
  await runSteps(intake, copy)

  const record = copy.context.data
  if (!isRecord(record)) {
    return
  }
  for (const scope of [copy.scope, copy.routeScope]) {
    const isInside: RowTest | undefined = scope && (await rowTestFor(mount, scope, [record]))
    if (isInside && !isInside(record)) {
      throw outOfScope()
    }
  }
}

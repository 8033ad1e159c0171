import type { Step } from '../hooks/chain'
import type { HookContext } from '../hooks/types'
import { classHidingLike } from '../model/secrecy'
import type { ModelPlan } from '../model/types'
import { actionNamed, type Signature } from '../service/actions'
import { translate, type Mapping } from '../service/mapping'
import { mapRecords, recordsOf } from '../service/rows'
import { andThen } from '../values/awaitable'
import { isPlainObject, type Fields } from '../values/records'
import type { ServiceDefinition } from './definition'
import type { Invocation } from './invocation'

/** The steps after the hooks. An exposed method has none, since its result need not be a record. */
export function resultSteps({ declaration, model }: ServiceDefinition, { name }: Signature): Step<Invocation>[] {
  if (!actionNamed(name)) {
    return []
  }
  const steps = declaration.mappings.map(encodeStep)
  return model ? [...steps, restoreModelStep(model, steps.length > 0)] : steps
}

function encodeStep({ encode }: Mapping): Step<Invocation> {
  return ({ context }) =>
    andThen(translate(context.result, encode, context.action === 'index'), (result) => {
      context.result = result as HookContext['result']
    })
}

/**
 * Gives plain copies in a result the model's class again. A hook that spreads a record makes such a copy, and only its
 * class keeps its fields hidden once another service has put it inside a result of its own.
 */
function restoreModelStep(model: ModelPlan, isMapped: boolean): Step<Invocation> {
  // A copy that was reshaped must not be reshaped again by the model's toJSON.
  const type = isMapped || 'toJSON' in model.type.prototype ? classHidingLike(model.type) : model.type
  const prototype = type.prototype as object
  const restore = (record: Fields): unknown =>
    isPlainObject(record) ? Object.setPrototypeOf({ ...record }, prototype) : record
  // Most records are instances still, which is quicker to see.
  const isCopy = (record: unknown): boolean => !(record instanceof model.type) && isPlainObject(record)
  return ({ context }) => {
    if (!(context.result instanceof model.type) && recordsOf(context.result).some(isCopy)) {
      context.result = mapRecords(context.result, context.action, restore) as HookContext['result']
    }
  }
}

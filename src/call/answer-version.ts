import { secrecyOf, withNestedModels } from '../model/secrecy'
import type { ModelPlan } from '../model/types'
import { idKey } from '../service/ids'
import { isRecord } from '../values/records'
import type { ServiceDefinition } from './definition'
import type { Invocation } from './invocation'
import type { Plan } from './plan'

/** The version of the one record that an answer holds. */
export interface AnswerVersion {
  readonly value: number
  /** Whether the same `read` is sure to get the same answer for as long as the version stays. */
  readonly decidesAnswer: boolean
}

/** The actions that give a record which is stored now. */
const recordActions = new Set(['read', 'create', 'modify', 'update'])

/** The version in an action's answer. It comes from the client's view, so it tells nothing that the body does not. */
export function answerVersionOf(
  definition: ServiceDefinition,
  plan: Plan,
  call: Invocation,
  id: unknown,
  body: unknown,
): AnswerVersion | undefined {
  const { versionField } = definition
  const value = versionField !== undefined && isRecord(body) ? body[versionField] : undefined
  if (typeof value !== 'number' || !Number.isSafeInteger(value) || !recordActions.has(plan.signature.name)) {
    return undefined
  }
  return { value, decidesAnswer: isPlainRead(definition, plan, call, id) }
}

/** Whether a call was a `read` whose answer is the stored record with the id that was asked for, and nothing else. */
function isPlainRead({ model }: ServiceDefinition, plan: Plan, call: Invocation, id: unknown): boolean {
  const { context } = call
  if (plan.signature.name !== 'read' || !plan.givesStoredRecords || !call.ranMethod || call.type === 'error') {
    return false
  }
  if (call.addIncludes) {
    return false
  }
  // A hook may pick the record or its fields by who is asking, as for `/users/me`.
  const isAsAsked = idKey(context.id) === idKey(id) && context.params.query?.$select === undefined
  return (
    isAsAsked &&
    context.dispatch === undefined &&
    context.statusCode === undefined &&
    model !== undefined &&
    showsOnlyWhatIsStored(model)
  )
}

/** What a getter gives, or a field rule allows, can change with no write to the record. */
function showsOnlyWhatIsStored({ type }: ModelPlan): boolean {
  return [...withNestedModels([type])]
    .map(secrecyOf)
    .every(({ getters, readRules }) => getters.length + readRules.size === 0)
}

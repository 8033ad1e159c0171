import { BadRequest, HttpError } from '../errors/http'
import { bothOf, judge } from '../guards/access'
import type { Step } from '../hooks/chain'
import type { HookContext } from '../hooks/types'
import { mostFaults } from '../model/report'
import type { ModelPlan, Write } from '../model/types'
import { readClientQuery } from '../query/client'
import { parseQuery } from '../query/parse'
import { parseSelect } from '../query/select'
import { actionNamed, type Signature } from '../service/actions'
import { translate, type Mapping } from '../service/mapping'
import { checkMany } from '../service/options'
import { recordIn } from '../service/rows'
import { allOf, andThen, attempt, type Awaitable } from '../values/awaitable'
import { isList, type Fields } from '../values/records'
import { checkArguments, checkBulkWrite } from './arguments'
import type { ServiceDefinition } from './definition'
import type { ServiceExtension } from './extension'
import { fieldFilterStep } from './field-filters'
import { withFieldWriteRules } from './field-writes'
import type { Invocation } from './invocation'
import { inputStep } from './method-input'
import type { Mount } from './mount'
import { boundRulesFor } from './mounted-rules'
import { ownerFillFor } from './owner-fill'
import type { RelationSteps } from './relations'
import { newRecordFill } from './scoping'

/** The steps before the hooks: arguments, access, the query and the data. A method gets only those that it needs. */
export function intakeSteps(mount: Mount, signature: Signature, related: RelationSteps): Step<Invocation>[] {
  const { afterAccess, beforeModel, afterModel } = related
  const { definition } = mount
  const { declaration, model, schema } = definition
  const hasRules = definition.rulesFor(signature.name).length > 0
  const routeFields = definition.parameters.filter(
    (field) => declaration.isStore && (schema.open || schema.fields.has(field)),
  )
  const steps: Step<Invocation>[] = []
  if (signature.id || signature.data) {
    steps.push(argumentsStep(definition, signature))
  }
  if (hasRules) {
    steps.push(accessStep(mount, signature))
  }
  if (afterAccess) {
    steps.push(afterAccess)
  }
  if (routeFields.length > 0) {
    steps.push(routeScopeStep(definition, routeFields))
  }
  if (!actionNamed(signature.name)) {
    const { input } = definition.modelsOf(signature.name)
    return input ? [...steps, inputStep(mount, signature.name, input)] : steps
  }
  steps.push((call) => readQuery(definition, call))
  if (definition.fieldRules?.hasReadRules) {
    steps.push(fieldFilterStep(mount))
  }
  if (signature.data) {
    steps.push(...declaration.mappings.toReversed().map(decodeStep))
    steps.push(...beforeModelSteps(definition, signature))
    if (beforeModel) {
      steps.push(beforeModel)
    }
    const mayFill = definition.extensions.some((extension) => 'aroundCreate' in extension)
    if (model || hasRules || routeFields.length > 0 || mayFill) {
      steps.push(withFieldWriteRules(mount, signature, (call) => readData(definition, call)))
    }
    if (afterModel) {
      steps.push(afterModel)
    }
  }
  return steps
}

function beforeModelSteps(definition: ServiceDefinition, signature: Signature): Step<Invocation>[] {
  return extensionsWith('beforeModel', definition, signature).map(
    (extension) => (call) => andThen(extension.beforeModel?.(call.context), () => undefined),
  )
}

/** What plugins do to a write's data after the before hooks. */
export function beforeMethodSteps(definition: ServiceDefinition, signature: Signature): Step<Invocation>[] {
  // A hand-written `update` is given the kept values only where they can be read.
  const canKeep = definition.declaration.methods.has('read')
  return extensionsWith('beforeMethod', definition, signature).map((extension) => (call) => {
    const keptFields = canKeep ? (call.keptFields ?? []) : []
    return andThen(extension.beforeMethod?.(call.context, keptFields), () => undefined)
  })
}

function extensionsWith(
  stage: 'beforeModel' | 'beforeMethod',
  { extensions }: ServiceDefinition,
  signature: Signature,
): ServiceExtension[] {
  return signature.event && signature.data ? extensions.filter((extension) => stage in extension) : []
}

function argumentsStep(definition: ServiceDefinition, signature: Signature): Step<Invocation> {
  const { schema } = definition
  return ({ context: { id, data, params }, client }) => {
    checkArguments(signature, id, data, schema.idField, client)
    if (client && id === null) {
      checkBulkWrite(signature.name, params.query, definition.options, schema)
    }
  }
}

function accessStep(mount: Mount, { name }: Signature): Step<Invocation> {
  const rules = boundRulesFor(mount, name)
  const where = mount.definition.placeOf(name)
  const ownerFillOf = name === 'create' ? ownerFillFor(mount.definition) : undefined
  return (call) => {
    if (!call.client) {
      return undefined
    }
    return andThen(judge(rules, call.context.params, where), (scope) => {
      call.scope = scope
      call.ruleScope = scope
      call.ownerFill = ownerFillOf?.(call.context.params, scope)
    })
  }
}

function routeScopeStep({ schema }: ServiceDefinition, fields: readonly string[]): Step<Invocation> {
  return (call) => {
    const { route = {} } = call.context.params
    const given = fields.filter((field) => route[field] !== undefined)
    if (given.length > 0) {
      call.routeScope = readClientQuery(Object.fromEntries(given.map((field) => [field, route[field]])), schema)
      // A bad value in the path is the client's fault. In a store's scope it would count as the author's.
      parseQuery(call.routeScope, schema)
    }
  }
}

function decodeStep({ decode }: Mapping): Step<Invocation> {
  return ({ context }) =>
    andThen(translate(context.data, decode), (data) => {
      context.data = data as Fields
    })
}

function readQuery({ model, schema }: ServiceDefinition, call: Invocation): void {
  const { params } = call.context
  if (!params.query) {
    return
  }
  if (call.client && model) {
    params.query = readClientQuery(params.query, schema)
  }
  if (params.query.$select === undefined) {
    return
  }
  const { $select, ...rest } = params.query
  call.select = parseSelect($select, schema)
  // A write gives its whole record to hooks and events; only its caller gets the selection.
  if (call.subject.signature.event) {
    params.query = rest
  }
}

function readData(definition: ServiceDefinition, call: Invocation): Awaitable<void> {
  const { context, client, form } = call
  const { model, schema } = definition
  const action = context.action as Write['action']
  const scope = action === 'modify' ? undefined : bothOf(call.scope, call.routeScope)
  const fill = newRecordFill(call, scope, schema)
  if (!model && !fill) {
    return undefined
  }
  const takesOperators = action === 'modify' && definition.declaration.isStore
  const write: Write = { action, client, form, takesOperators, fill, kept: call.keptFields }
  const data: unknown = context.data
  const isBulk = action === 'create' && isList(data)
  if (isBulk && client) {
    checkMany(definition.options, 'create')
  }
  const checking = isBulk ? checkEach(data, model, write) : checkOne(data, model, write)
  return andThen<unknown, void>(checking, (checked) => {
    context.data = checked as HookContext['data']
  })
}

function checkOne(data: unknown, model: ModelPlan | undefined, write: Write): Awaitable<Fields> {
  const record = recordIn(data, write.action)
  return model ? model.check(record, write) : { ...write.fill, ...record }
}

/** Checks a bulk create, and reports the faults of all its records together, each under its index. */
function checkEach(records: unknown[], model: ModelPlan | undefined, write: Write): Awaitable<unknown[]> {
  const outcomes = records.map((record) =>
    attempt<Fields | HttpError>(
      () => checkOne(record, model, write),
      (error) => {
        if (error instanceof BadRequest && error.errors) {
          return error
        }
        throw error
      },
    ),
  )
  return andThen(allOf(outcomes), (checked) => {
    const errors = checked.flatMap((outcome, at) => {
      const faults = outcome instanceof HttpError ? (outcome.errors ?? []) : []
      return faults.map(({ path, message }) => ({ path: `${at}.${path}`, message }))
    })
    if (errors.length > 0) {
      throw new BadRequest('Some of the records are not valid', { errors: errors.slice(0, mostFaults) })
    }
    return checked
  })
}

import { BadRequest, HttpError } from '../errors/http'
import { bothOf, judge } from '../guards/access'
import type { Step } from '../hooks/chain'
import type { HookContext } from '../hooks/types'
import type { Write } from '../model/types'
import { readClientQuery } from '../query/client'
import { parseSelect } from '../query/select'
import { actionNamed, type Signature } from '../service/actions'
import { translate } from '../service/mapping'
import { checkMany } from '../service/options'
import { recordIn } from '../service/rows'
import { allOf, andThen, attempt, type Awaitable } from '../values/awaitable'
import { isList, type Fields } from '../values/records'
import { checkArguments, checkBulkWrite } from './arguments'
import type { Invocation } from './invocation'
import type { Mount } from './mount'
import { fillOf } from './scoping'

/** The steps before the hooks: arguments, access, the query and the data. A method gets only those that it needs. */
export function intakeSteps(mount: Mount, signature: Signature): Step<Invocation>[] {
  const { name } = signature
  const rules = mount.rulesFor(name)
  const where = mount.placeOf(name)
  const isAction = actionNamed(name) !== undefined
  const routeFields = mount.declaration.isStore
    ? mount.parameters.filter((field) => mount.schema.open || mount.schema.fields.has(field))
    : []
  const steps: Step<Invocation>[] = []

  if (signature.id || signature.data) {
    steps.push(({ context: { id, data, params }, client }) => {
      checkArguments(signature, id, data, mount.schema.idField, client)
      if (client && id === null) {
        checkBulkWrite(name, params.query, mount.options, mount.schema)
      }
    })
  }
  if (rules.length > 0) {
    steps.push((call) =>
      call.client ? andThen(judge(rules, call.context.params, where), (scope) => void (call.scope = scope)) : undefined,
    )
  }
  if (routeFields.length > 0) {
    steps.push((call) => {
      const { route = {} } = call.context.params
      const given = routeFields.filter((field) => route[field] !== undefined)
      if (given.length > 0) {
        call.routeScope = readClientQuery(Object.fromEntries(given.map((field) => [field, route[field]])), mount.schema)
      }
    })
  }
  if (isAction) {
    steps.push((call) => readQuery(mount, call))
  }
  if (!isAction || !signature.data) {
    return steps
  }
  for (const { decode } of mount.declaration.edges.toReversed()) {
    steps.push(({ context }) =>
      andThen(translate(context.data, decode), (data) => void (context.data = data as Fields)),
    )
  }
  const { amendment } = mount
  if (amendment) {
    steps.push(({ context }) => amendment.beforeModel(context))
  }
  if (mount.model || rules.length > 0 || routeFields.length > 0) {
    steps.push((call) => readData(mount, call))
  }
  return steps
}

function readQuery(mount: Mount, call: Invocation): void {
  const { params } = call.context
  if (!params.query) {
    return
  }
  if (call.client && mount.model) {
    params.query = readClientQuery(params.query, mount.schema)
  }
  if (params.query.$select === undefined) {
    return
  }
  const { $select, ...rest } = params.query
  call.select = parseSelect($select, mount.schema)
  // A write gives its whole record to hooks and events; only its caller gets the selection.
  if (call.subject.signature.event) {
    params.query = rest
  }
}

function readData(mount: Mount, call: Invocation): Awaitable<void> {
  const { context, client, form } = call
  const { model } = mount
  const action = context.action as Write['action']
  const scope = action === 'modify' ? undefined : bothOf(call.scope, call.routeScope)
  const write: Write = { action, client, form, fill: scope && fillOf(scope, mount.schema) }
  const check = (given: unknown): Awaitable<Fields> => {
    const record = recordIn(given, action)
    return model ? model.check(record, write) : { ...write.fill, ...record }
  }
  const data: unknown = context.data
  const keep = (checked: unknown): void => void (context.data = checked as HookContext['data'])
  if (!model && !scope) {
    return
  }
  if (action !== 'create' || !isList(data)) {
    return andThen(check(data), keep)
  }
  if (client) {
    checkMany(mount.options, 'create')
  }
  return andThen(checkEach(data, check), keep)
}

/** Checks a bulk create, and reports the faults of all its records together, each under its index. */
function checkEach(records: unknown[], check: (record: unknown) => Awaitable<Fields>): Awaitable<unknown[]> {
  const outcomes = records.map((record) =>
    attempt<Fields | HttpError>(
      () => check(record),
      (error) => {
        if (error instanceof BadRequest && error.errors) {
          return error
        }
        throw error
      },
    ),
  )
  return andThen(allOf(outcomes), (checked) => {
    const errors = checked.flatMap((outcome, at) =>
      outcome instanceof HttpError
        ? outcome.errors!.map(({ path, message }) => ({ path: `${at}.${path}`, message }))
        : [],
    )
    if (errors.length > 0) {
      throw new BadRequest('Some of the records are not valid', { errors })
    }
    return checked
  })
}

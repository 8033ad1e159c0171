import { isDate } from 'node:util/types'
import { Forbidden, HttpError } from '../errors/http'
import { timeOf } from '../query/instants'
import { InvalidValue, valueReaders } from '../query/kinds'
import { isPromise } from '../values/awaitable'
import { isList, isRecord, type Class, type Fields } from '../values/records'
import { fromForm, isBlank, unsentValue } from './forms'
import { isOperator, parseOperator } from './operators'
import type { PlannedField, Precondition } from './planned-field'
import type { Report } from './report'
import type { Rule } from './rules'
import { modelFor } from './shape'
import type { ModelPlan, Write } from './types'

/** What checking needs of a plan. */
export interface CheckablePlan extends ModelPlan {
  /** The fields, each with the validators that run for that action. */
  readonly fieldsByAction: Readonly<Record<Write['action'], readonly PlannedField[]>>
  /** The fields made readonly from outside the class, declared or not. */
  readonly locked: readonly string[]
  /** Whether a validator or a precondition may look at the whole record, and so needs an instance. */
  readonly needsInstance: boolean
  readonly nestedPlan: (type: Class) => CheckablePlan
}

const notList = new InvalidValue('must be a list')
const notObject = new InvalidValue('must be an object')
const notId = new InvalidValue('must be a string or a number')
const unreadable = new InvalidValue('is not valid')
/** Stands for a list whose wrong items have been reported one by one. */
const reported = new InvalidValue('')

/** Reads one record into a new object, and reports its faults under `prefix`. */
export function checkRecord(plan: CheckablePlan, data: Fields, write: Write, prefix: string, report: Report): Fields {
  const { action, client, fill } = write
  const fields = plan.fieldsByAction[write.outerAction ?? action]
  const record: Fields = {}
  let defaults: Fields | undefined
  // The fields that validators must leave alone: trusted, kept from the stored record, or already at fault.
  let unchecked: PlannedField[] | undefined
  let operators: Fields | undefined
  let declared = 0

  for (const field of fields) {
    const { name } = field
    const sent = data[name]
    if (sent !== undefined) {
      declared++
    }
    if (field.atomic && write.takesOperators && isOperator(sent) && !(client && field.readonly)) {
      operators = { ...operators, [name]: readOperator(plan, field, data, write, report) }
      unchecked ??= []
      unchecked.push(field)
      continue
    }
    let value =
      sent === undefined || (client && field.readonly) ? undefined : readField(plan, field, data, write, prefix, report)
    if (value instanceof InvalidValue) {
      if (value !== reported) {
        report.add(
          prefix + name,
          field.customMessages.wrongType?.message(sent, data) ?? `${prefix}${name} ${value.reason}`,
        )
      }
      unchecked ??= []
      unchecked.push(field)
      value = sent
    } else if (value === undefined) {
      value = fill?.[name]
      const isKept =
        action === 'update' &&
        (field.isId || write.kept?.includes(name) || (client && (field.readonly || field.hidden)))
      if (value !== undefined || action === 'modify' || isKept || field.isVersion) {
        unchecked ??= []
        unchecked.push(field)
      } else if (field.defaulted) {
        defaults ??= new plan.type() as Fields
        value = defaults[name]
      } else if (write.form && field.required) {
        value = unsentValue(field)
      }
    }
    if (value !== undefined) {
      record[name] = value
    }
  }
  if (fill || Object.keys(data).length !== declared) {
    readUndeclared(plan, data, record, write, prefix, report)
  }

  const object = plan.needsInstance ? plan.instantiate(record) : record
  for (const field of fields) {
    if (!unchecked?.includes(field)) {
      validate(field, object, data, action === 'modify', prefix, report)
    }
  }
  // They come last, so that no validator takes one for its field's value. The store validates their outcomes.
  return operators ? { ...record, ...operators } : record
}

/** Reads an operator with its operand in the field's type, or reports what is wrong with it. */
function readOperator(plan: CheckablePlan, field: PlannedField, data: Fields, write: Write, report: Report): unknown {
  const { name } = field
  // Whether the outcome is valid would tell of the stored value.
  if (write.client && (field.hidden || field.holdsHidden)) {
    throw new Forbidden(`You may not read '${name}', so you may not use an operator on it`)
  }
  const operator = parseOperator(data[name] as Fields, field)
  if (operator instanceof InvalidValue) {
    return report.add(name, `${name} ${operator.reason}`)
  }
  // The items of a list are transformed as any that are sent. A step is no value of the field, so it is not.
  const operand = field.list
    ? readField(plan, field, { ...data, [name]: operator.operand }, write, '', report)
    : field.readScalar?.(write.form ? fromForm(operator.operand, field) : operator.operand)
  if (operand instanceof InvalidValue && operand !== reported) {
    report.add(name, `${name}.${operator.name} ${operand.reason}`)
  }
  return { [operator.name]: operand }
}

function readField(
  plan: CheckablePlan,
  field: PlannedField,
  data: Fields,
  write: Write,
  prefix: string,
  report: Report,
): unknown {
  let value = data[field.name]
  if (write.form && isBlank(value, field)) {
    return write.action === 'modify' && !field.isId ? null : undefined
  }
  if (field.transform) {
    value = transformed(field.transform, value, data, report)
  }
  if (value === null && (field.isId || (field.isVersion && write.action === 'create'))) {
    return undefined
  }
  if (value === null || value === undefined || value instanceof InvalidValue) {
    return value
  }
  if (write.form) {
    value = fromForm(value, field)
  }
  if (!field.list) {
    return field.readScalar
      ? field.readScalar(value)
      : readObject(plan, field, value, write, prefix + field.name, report)
  }
  if (!isList(value)) {
    return notList
  }

  let whole = true
  const items = Array.from(value, (item, at) => {
    const path = `${prefix}${field.name}.${at}`
    const read = field.readScalar ? field.readScalar(item) : readObject(plan, field, item, write, path, report)
    if (!(read instanceof InvalidValue)) {
      return read
    }
    whole = false
    return report.add(path, field.customMessages.wrongType?.message(item, data) ?? `${path} ${read.reason}`)
  })
  return whole ? items : reported
}

/** Few transforms expect every value that a client can send, so an error in one is a 400 for that field. */
function transformed(
  transform: NonNullable<PlannedField['transform']>,
  sent: unknown,
  data: Fields,
  report: Report,
): unknown {
  try {
    return transform(sent, data)
  } catch (error) {
    if (error instanceof HttpError) {
      throw error
    }
    if (sent === null) {
      return null
    }
    report.crashed(error)
    return unreadable
  }
}

function readObject(
  plan: CheckablePlan,
  { shape }: PlannedField,
  value: unknown,
  write: Write,
  path: string,
  report: Report,
): unknown {
  if (shape.kind === undefined) {
    return readFreeForm(value)
  }
  if (!isRecord(value)) {
    return notObject
  }
  if (!shape.model) {
    return readFreeForm(value)
  }
  const { variants } = shape
  const model = modelFor(shape, value)
  if (variants && !model) {
    return new InvalidValue(`must have '${variants.property}' set to one of: ${[...variants.models.keys()].join(', ')}`)
  }
  const tag = variants?.property
  const nested = plan.nestedPlan(model ?? shape.model)
  // A nested record replaces the stored one, so it must be whole whatever the action.
  const whole: Write = {
    action: 'create',
    outerAction: write.outerAction ?? write.action,
    client: write.client,
    form: write.form,
    fill: undefined,
  }
  if (tag === undefined) {
    return checkRecord(nested, value, whole, `${path}.`, report)
  }
  const untagged = nested.fields.has(tag) ? value : { ...value, [tag]: undefined }
  return { ...checkRecord(nested, untagged, whole, `${path}.`, report), [tag]: value[tag] }
}

/** Accepts any value, except text with a lone surrogate, which a database would change. */
function readFreeForm(value: unknown): unknown {
  if (typeof value === 'string') {
    return valueReaders.string(value)
  }
  if (!isList(value) && !isRecord(value)) {
    return value
  }
  // A record's entries are lists of a key and a value, so keys are checked too.
  for (const part of isList(value) ? value : Object.entries(value)) {
    const read = readFreeForm(part)
    if (read instanceof InvalidValue) {
      return read
    }
  }
  return value
}

function readUndeclared(
  plan: CheckablePlan,
  data: Fields,
  record: Fields,
  write: Write,
  prefix: string,
  report: Report,
): void {
  for (const [name, value] of Object.entries(data)) {
    if (value === undefined || plan.fields.has(name) || plan.getters.includes(name)) {
      continue
    }
    const isLocked = plan.locked.includes(name)
    const isId = prefix === '' && name === plan.idField
    if ((isLocked && write.client) || (isId && (value === null || (write.form && value === '')))) {
      continue
    }
    const path = prefix + name
    const isKnown = isId || isLocked || (plan.open && name !== '__proto__')
    const read =
      isId && (isList(value) || (write.client && !['string', 'number'].includes(typeof value)))
        ? notId
        : readFreeForm(value)
    if (!isKnown) {
      report.add(path, `${path} is not a known field`)
    } else if (read instanceof InvalidValue) {
      report.add(path, `${path} ${read.reason}`)
    } else {
      record[name] = value
    }
  }
  for (const [name, value] of Object.entries(write.fill ?? {})) {
    if (value !== undefined && !Object.hasOwn(record, name)) {
      record[name] = value
    }
  }
}

/** Runs a field's validators on a record, and reports their faults. */
export function validate(
  field: PlannedField,
  object: Fields,
  data: Fields,
  partial: boolean,
  prefix: string,
  report: Report,
): void {
  const value = object[field.name]
  const missing = value === undefined || value === null
  if (missing && (field.nullable || field.isId)) {
    return
  }
  try {
    for (const precondition of field.preconditions) {
      if (!holds(precondition, object, value, partial)) {
        return
      }
    }
    if (missing) {
      const path = prefix + field.name
      const fault = value === null ? 'must not be null' : 'is required'
      return report.add(path, field.customMessages.missing?.message(value, object) ?? `${path} ${fault}`)
    }
    for (const rule of field.rules) {
      const { validateIf } = rule.validation
      if (validateIf && !holds(validateIf, object, value, partial)) {
        continue
      }
      const wantsText = field.validatesIsoText && (rule.needsText || (rule.custom && field.shape.wasText))
      const judged = wantsText ? isoTextOf(value, data[field.name]) : value
      const verdict = rule.passes(judged, object)
      if (verdict !== true) {
        settle(verdict, rule, judged, object, prefix + field.name, report)
      }
    }
  } catch (error) {
    report.crashed(error)
  }
}

/** A date, or each date of a list, as the text that was sent for it. One that came another way is written anew. */
function isoTextOf(value: unknown, sent: unknown): unknown {
  if (isList(value)) {
    return value.map((item, at) => isoTextOf(item, isList(sent) ? sent[at] : sent))
  }
  if (!isDate(value)) {
    return value
  }
  return typeof sent === 'string' && timeOf(sent) === value.getTime() ? sent : value.toISOString()
}

function settle(verdict: unknown, rule: Rule, value: unknown, object: Fields, path: string, report: Report): void {
  if (isPromise(verdict)) {
    report.waitFor(Promise.resolve(verdict).then((late) => settle(late, rule, value, object, path, report)))
  } else if (!verdict) {
    report.add(path, rule.message(value, object))
  }
}

/**
 * Whether a `@ValidateIf` condition is true. In a `modify`, a condition that reads a field that was not sent counts as
 * true. Otherwise a client could skip a validator by leaving that field out.
 */
function holds(precondition: Precondition, object: Fields, value: unknown, partial: boolean): boolean {
  if (!partial) {
    return precondition(object, value)
  }
  let unsure = false
  const watched = new Proxy(object, {
    get(target, key, receiver): unknown {
      unsure ||= !(key in target)
      return Reflect.get(target, key, receiver)
    },
  })
  try {
    return precondition(watched, value) || unsure
  } catch (error) {
    if (unsure) {
      return true
    }
    throw error
  }
}

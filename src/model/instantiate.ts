import { InvalidValue } from '../query/kinds'
import { isList, isRecord, type Class, type Fields } from '../values/records'
import { lineageOf } from './declarations'
import type { PlannedField } from './planned-field'
import { modelFor } from './shape'
import type { ModelPlan } from './types'

/** Makes the function that turns stored records into instances. It runs no constructor, so it adds no default. */
export function instantiatorOf(
  type: Class,
  fields: readonly PlannedField[],
  nestedPlan: (type: Class) => ModelPlan,
): (record: Fields) => Fields {
  const prototype = type.prototype as object
  // Objects from one constructor share a layout, which makes them quicker to fill and to encode.
  const Bare = function () {} as unknown as Class<Fields>
  Object.defineProperty(Bare, 'prototype', { value: prototype })
  const copy = lineageOf(type).some(hasAccessor) ? undefined : copierOf(fields)
  const revived = fields.filter(({ shape }) => shape.model || shape.kind === 'date' || shape.kind === 'bigint')

  const revive = (value: unknown, { shape, readScalar }: PlannedField): unknown => {
    if (!readScalar) {
      if (!isRecord(value) || !shape.model) {
        return value
      }
      return nestedPlan(modelFor(shape, value) ?? shape.model).instantiate(value)
    }
    const read = typeof value === 'object' ? value : readScalar(value)
    return read instanceof InvalidValue ? value : read
  }

  return (record) => {
    if (record instanceof type) {
      return record
    }
    const instance = copy?.(record, new Bare()) ?? (Object.setPrototypeOf({ ...record }, prototype) as Fields)
    for (const field of revived) {
      const value = instance[field.name]
      if (value === undefined || (value instanceof Date && field.readScalar)) {
        continue
      }
      instance[field.name] = isList(value) ? value.map((item) => revive(item, field)) : revive(value, field)
    }
    return instance
  }
}

/**
 * Copies a record's fields in their order, or gives up on `__proto__`. The function is generated, since V8 caches an
 * assignment to a named property better than one to a computed key. Only the model's own names go into the code.
 */
function copierOf(fields: readonly PlannedField[]): (record: Fields, instance: Fields) => Fields | undefined {
  const cases = fields
    .map(({ name }) => JSON.stringify(name))
    .map((name) => `case ${name}: instance[${name}] = record[key]; break`)
  const body = `for (const key in record) {
    if (!Object.prototype.hasOwnProperty.call(record, key)) continue
    switch (key) {
      ${cases.join('\n')}
      case '__proto__': return undefined
      default: instance[key] = record[key]
    }
  }
  return instance`
  // eslint-disable-next-line @typescript-eslint/no-implied-eval
  return new Function('record', 'instance', body) as ReturnType<typeof copierOf>
}

function hasAccessor(type: Class): boolean {
  return Object.values(Object.getOwnPropertyDescriptors(type.prototype)).some((property) => !('value' in property))
}

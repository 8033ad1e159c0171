import { Misfit } from '../query/kinds'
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
  const assignable = !lineageOf(type).some(hasAccessor)
  const revived = fields.filter(({ shape }) => shape.model || shape.kind === 'date' || shape.kind === 'bigint')

  const revive = (value: unknown, { shape, readScalar }: PlannedField): unknown => {
    if (!readScalar)
      return isRecord(value) ? nestedPlan(modelFor(shape, value) ?? shape.model!).instantiate(value) : value
    const read = typeof value === 'object' ? value : readScalar(value)
    return read instanceof Misfit ? value : read
  }

  return (record) => {
    if (record instanceof type) return record
    const instance =
      assignable && !Object.hasOwn(record, '__proto__')
        ? Object.assign(new Bare(), record)
        : (Object.setPrototypeOf({ ...record }, prototype) as Fields)
    for (const field of revived) {
      const value = instance[field.name]
      if (value === undefined) continue
      instance[field.name] = isList(value) ? value.map((item) => revive(item, field)) : revive(value, field)
    }
    return instance
  }
}

function hasAccessor(type: Class): boolean {
  return Object.values(Object.getOwnPropertyDescriptors(type.prototype)).some((property) => !('value' in property))
}

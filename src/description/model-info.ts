import { nameOf } from '../hooks/registration'
import { modelPlanOf } from '../model/plan'
import type { PlannedField } from '../model/planned-field'
import { hides, secrecyOf } from '../model/secrecy'
import { shapeOfGetter, type Shape } from '../model/shape'
import type { ModelPlan } from '../model/types'
import type { Class } from '../values/records'
import type { FieldInfo, ModelInfo, ValueInfo } from './types'

const described = new WeakMap<ModelPlan, ModelInfo>()

/** Describes a model once, so that equal models are the same object. */
export function modelInfoOf(model: ModelPlan): ModelInfo {
  const known = described.get(model)
  if (known) {
    return known
  }
  const { type } = model
  const fields = new Map<string, FieldInfo>()
  const getters = new Map<string, ValueInfo | undefined>()
  const info: ModelInfo = {
    type,
    idField: model.idField || undefined,
    fields,
    getters,
    relations: [...(model.relations?.values() ?? [])].map(({ name, kind, path, key, expose }) => ({
      name,
      kind,
      path,
      key,
      expose,
    })),
    isOpen: model.open,
    hides: (field) => model.hides?.(field) === true || hides(secrecyOf(type), field),
    isReadonly: (field) => model.isReadonly(field),
  }
  // Kept before its fields are described, since a model may nest itself.
  described.set(model, info)
  for (const [name, field] of model.fields) {
    fields.set(name, fieldInfoOf(field as PlannedField, type))
  }
  for (const name of model.getters) {
    const shape = shapeOfGetter(type, name)
    getters.set(name, shape && valueInfoOf(shape))
  }
  return info
}

function fieldInfoOf(field: PlannedField, owner: Class): FieldInfo {
  const { name, readonly, unique, atomic, optional, required, nullable, isId, validations } = field
  const readRule = secrecyOf(owner).readRules.get(name)
  const writeRule = secrecyOf(owner).writeRules.get(name)
  return {
    name,
    value: valueInfoOf(field.shape),
    // Another plugin may yet hide it.
    get hidden() {
      return field.hidden
    },
    readonly,
    readRule: readRule && nameOf(readRule),
    writeRule: writeRule && nameOf(writeRule),
    unique,
    atomic,
    optional,
    required,
    nullable: nullable && !isId,
    validations,
  }
}

function valueInfoOf({ list, kind, format, wasText, model, variants }: Shape): ValueInfo {
  const nested = (type: Class): ModelInfo => modelInfoOf(modelPlanOf(type, ''))
  return {
    isList: list,
    kind,
    format,
    isIsoText: wasText === true,
    model: model && nested(model),
    variants: variants && {
      property: variants.property,
      models: new Map([...variants.models].map(([tag, type]) => [tag, nested(type)])),
    },
  }
}

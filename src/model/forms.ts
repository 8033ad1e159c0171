import { fromText } from '../query/kinds'
import { holdsFreeText } from '../query/operands'
import type { FieldKind } from '../query/types'
import { isList, isRecord, listOf } from '../values/records'
import type { PlannedField } from './planned-field'

/** Whether a form's value stands for none. A browser sends every input, filled in or not. */
export function isBlank(value: unknown, field: PlannedField): boolean {
  if (value === '') {
    return !holdsFreeText(field) || field.optional || field.isId
  }
  if (value === 'null') {
    return field.shape.kind !== 'string' || field.shape.format !== undefined
  }
  return field.optional && field.shape.model !== undefined && isEmpty(value)
}

function isEmpty(value: unknown): boolean {
  return value === '' || ((isRecord(value) || isList(value)) && Object.values(value).every(isEmpty))
}

/** What a required field's absence means: a browser sends nothing for an unticked box or an empty multiple choice. */
export function unsentValue(field: PlannedField): unknown {
  if (field.list) {
    return []
  }
  return field.kind === 'boolean' ? false : undefined
}

/** A form's value in its field's type, as far as it can be read. What cannot is left for the check to refuse. */
export function fromForm(value: unknown, { shape: { list, kind, format } }: PlannedField): unknown {
  if (list) {
    const keepsEmptyText = kind === undefined || holdsFreeText({ kind, format })
    const items = listOf(value).filter((item) => item !== '' || keepsEmptyText)
    return items.map((item) => fromInput(item, kind))
  }
  // A hidden input before a checkbox of the same name gives its unticked value.
  return fromInput(kind === 'boolean' && isList(value) && value.length === 2 ? value[1] : value, kind)
}

function fromInput(value: unknown, kind: FieldKind | undefined): unknown {
  if (typeof value !== 'string' || kind === undefined) {
    return value
  }
  return kind === 'boolean' && (value === 'on' || value === 'off') ? value === 'on' : fromText(value, kind)
}

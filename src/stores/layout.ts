import { mistakes } from '../model/mistakes'
import type { IndexPlan, ModelPlan } from '../model/types'
import { schemaOf } from '../query/parse'
import type { QueryField, QuerySchema } from '../query/types'
import { timestampFields } from '../service/options'
import type { Layout, StoreLog } from './storage'

const silent: StoreLog = { info() {}, warn() {} }

/** Works out a store's layout from its model and options. */
export function layoutOf(
  model: ModelPlan | undefined,
  idField: string,
  timestamps: boolean,
  log: StoreLog = silent,
  versionField?: string,
): Layout {
  const base = schemaOf(model, idField)
  const queryFields = new Map<string, QueryField>(base.fields)
  for (const name of timestamps ? timestampFields : []) {
    queryFields.set(name, base.fields.get(name) ?? { kind: 'date', hidden: false })
  }
  const schema = { idField, open: base.open, hides: base.hides, fields: queryFields }
  const declared = model ? checkedIndexes(model, schema) : []

  const fields = new Map(
    [...queryFields].map(([name, { kind, format, wasText }]) => {
      // An index on one field becomes that field's flag, which every storage knows.
      const alone = declared.find((index) => index.fields.length === 1 && index.fields[0] === name)
      const planned = model?.fields.get(name)
      const unique = planned?.unique === true || alone?.unique === true
      const index = planned?.index === true || alone?.unique === false
      return [name, { kind, unique, index, ...(format && { format }), ...(wasText && { wasText }) }]
    }),
  )
  if (versionField !== undefined && !fields.has(versionField)) {
    fields.set(versionField, { kind: 'integer', unique: false, index: false })
  }
  const indexes = declared.filter((index) => index.fields.length > 1)
  const idKind = base.fields.get(idField)?.kind
  const countsIds = idKind === 'integer' || idKind === 'bigint'
  return { idField, fields, indexes, schema, model, log, versionField, countsIds }
}

/** Every index that a layout asks for: those of single fields, and then those over several. The id has its own. */
export function indexesIn({ idField, fields, indexes = [] }: Layout): IndexPlan[] {
  const single = [...fields]
    .filter(([name, { unique, index }]) => (unique || index) && name !== idField)
    .map(([name, { unique }]) => ({ fields: [name], unique }))
  return [...single, ...indexes]
}

/** Checked here, since only the store knows whether records have timestamps. */
function checkedIndexes(model: ModelPlan, { idField, fields }: QuerySchema): readonly IndexPlan[] {
  for (const index of model.indexes) {
    const decorator = index.unique ? '@Unique' : '@Index'
    for (const name of index.fields) {
      if (name !== idField && !fields.has(name)) {
        const known = [...new Set([idField, ...fields.keys()])].join(', ')
        throw mistakes.badIndex(decorator, model.type.name, `names '${name}', which is not one of its fields: ${known}`)
      }
      if (fields.get(name)?.kind === 'json') {
        throw mistakes.badIndex(decorator, model.type.name, `names '${name}', which holds a list or an object`)
      }
    }
  }
  return model.indexes
}

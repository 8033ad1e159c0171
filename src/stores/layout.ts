import type { ModelPlan } from '../model/types'
import { schemaOf } from '../query/parse'
import type { QueryField } from '../query/types'
import type { Layout, StoreLog } from './storage'

/** The fields that the `timestamps` option keeps. */
export const timestampFields = ['createdAt', 'updatedAt']

const silent: StoreLog = { info() {}, warn() {} }

/** Works out a store's layout from its model and options. */
export function layoutOf(
  model: ModelPlan | undefined,
  idField: string,
  timestamps: boolean,
  log: StoreLog = silent,
): Layout {
  const base = schemaOf(model, idField)
  const stamps = timestamps
    ? timestampFields.map((name): [string, QueryField] => [
        name,
        base.fields.get(name) ?? { kind: 'date', hidden: false },
      ])
    : []
  const schema = { idField, open: base.open, hides: base.hides, fields: new Map([...base.fields, ...stamps]) }
  const kind = base.fields.get(idField)?.kind
  const fields = new Map(
    [...schema.fields].map(([name, field]) => {
      const { unique = false, index = false } = model?.fields.get(name) ?? {}
      return [name, { kind: field.kind, unique, index }]
    }),
  )
  return { idField, fields, schema, model, log, countsIds: kind === 'integer' || kind === 'bigint' }
}

import type { SourceView } from '../changes/source'
import { mistakes } from '../model/mistakes'
import type { ModelPlan } from '../model/types'

/** One mount's model, and its view of a source. */
export interface ModelOnSource {
  readonly model: ModelPlan | undefined
  readonly source: SourceView
}

/**
 * A view's name for the version field of its source. Every store on the source counts its writes there, even one whose
 * model lacks the field, or else its writes would be overwritten unnoticed.
 */
export function versionFieldFor(view: SourceView, mounts: readonly ModelOnSource[]): string | undefined {
  let found: string | undefined
  for (const { model, source } of mounts) {
    if (model?.versionField === undefined) {
      continue
    }
    const where = `${model.type.name}.${model.versionField}`
    const name = view.fieldFor(model.versionField, source)
    if (name === undefined) {
      throw mistakes.badVersionField(
        where,
        'another store on its table has no name for its column. Give that store the same columns option',
      )
    }
    if (found !== undefined && name !== found) {
      throw mistakes.badVersionField(where, `another model on its table counts in '${found}'. Use one field in both`)
    }
    found = name
  }
  return found
}

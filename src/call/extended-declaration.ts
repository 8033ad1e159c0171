import type { Declaration } from '../decorators/scanner'
import type { ServiceExtension } from './extension'

/** A service's declaration with the model and the access rules that plugins give it. */
export function extendedDeclaration(declaration: Declaration, extensions: readonly ServiceExtension[]): Declaration {
  const where = `A plugin's extension of ${declaration.name}`
  const rules = extensions.flatMap(({ access }) =>
    access ? [{ access, where, member: undefined, prototype: Object.prototype }] : [],
  )
  return {
    ...declaration,
    model: declaration.model ?? extensions.find((extension) => extension.model)?.model,
    marks: [...rules, ...declaration.marks],
  }
}

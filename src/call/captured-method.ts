import { capturingRead, capturingWrite } from '../changes/own-method'
import type { Implementation } from '../decorators/scanner'
import { captureOf } from '../service/binding'
import type { Method } from '../service/callbacks'
import { recordsOf } from '../service/rows'
import type { ServiceDefinition } from './definition'

const opsByAction = { create: 'create', modify: 'change', update: 'change', remove: 'remove' } as const

/** Wraps a method so that the change feed learns of its reads and writes. A store's own actions report theirs already. */
export function capturedMethod(
  { declaration, instance, schema }: ServiceDefinition,
  { call, signature, capturesChanges }: Pick<Implementation, 'call' | 'signature' | 'capturesChanges'>,
): Method {
  const { isStore, methods } = declaration
  const capture = captureOf(instance)
  if (signature.event === null) {
    return isStore ? call : capturingRead(capture, call)
  }
  // A service with neither index nor read can have no live list, so its writes need no capturing.
  if (capturesChanges || !(methods.has('index') || methods.has('read'))) {
    return call
  }
  const op = opsByAction[signature.name as keyof typeof opsByAction]
  return capturingWrite(capture, call, { op, idField: schema.idField, isOnStore: isStore, recordsOf })
}

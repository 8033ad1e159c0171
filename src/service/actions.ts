/** The six actions, by Alula's names. */
export type ActionName = 'index' | 'read' | 'create' | 'modify' | 'update' | 'remove'

/** How a method is called and answered. */
export interface Signature {
  readonly name: string
  /** Its name in Feathers. */
  readonly alias: string
  /** Whether it takes an id, and whether that may be `null`. */
  readonly id: false | 'one' | 'many'
  readonly data: boolean
  readonly event: string | null
  /** Its REST route, below the service's path. */
  readonly verb: string
  readonly path: string
}

/** The table that every layer reads, so that nothing is written six times. */
export const actions: Readonly<Record<ActionName, Signature>> = {
  index: { name: 'index', alias: 'find', id: false, data: false, event: null, verb: 'GET', path: '' },
  read: { name: 'read', alias: 'get', id: 'one', data: false, event: null, verb: 'GET', path: '/:id' },
  create: { name: 'create', alias: 'create', id: false, data: true, event: 'created', verb: 'POST', path: '' },
  modify: { name: 'modify', alias: 'patch', id: 'many', data: true, event: 'modified', verb: 'PATCH', path: '/:id' },
  update: { name: 'update', alias: 'update', id: 'one', data: true, event: 'updated', verb: 'PUT', path: '/:id' },
  remove: { name: 'remove', alias: 'remove', id: 'many', data: false, event: 'removed', verb: 'DELETE', path: '/:id' },
}

const byEitherName = new Map(
  Object.values(actions).flatMap((action) => [[action.name, action] as const, [action.alias, action] as const]),
)

/** The action with this name or this Feathers name. */
export function actionNamed(name: string): Signature | undefined {
  return byEitherName.get(name)
}

/** A method's name, with a Feathers spelling translated. */
export function methodName(name: string): string {
  return byEitherName.get(name)?.name ?? name
}

/**
 * The parameters in an exposed method's path that a caller may fill by name. One with a pattern, such as `:id(^\d+)`,
 * is left out, since only the router can check its value.
 */
export function pathParametersOf({ id, path }: Signature): { name: string; isOptional: boolean }[] {
  const segments = id ? [] : path.split('/')
  return segments
    .filter((segment) => /^:\w+\??$/.test(segment))
    .map((segment) => ({ name: segment.replace(/[:?]/g, ''), isOptional: segment.endsWith('?') }))
}

/** The events that the four writes send. */
export const writeEvents: readonly string[] = Object.values(actions).flatMap(({ event }) => event ?? [])

/** An event's name, with the Feathers spelling translated. */
export function eventName(name: string): string {
  return name === 'patched' ? 'modified' : name
}

/** An event's name in Feathers. */
export function eventAlias(name: string): string {
  return name === 'modified' ? 'patched' : name
}

/** Where a client asks over HTTP which methods it may send again with an idempotency key. */
export const idempotentMethodsPath = '.well-known/alula-idempotency'

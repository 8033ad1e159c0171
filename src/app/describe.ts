import { opennessOf, type Openness } from '../call/openness'
import type { Mount } from '../call/mount'
import { broadcastsByDefault, decidingMethodsOf } from '../broadcast/deciding-methods'
import type { Publishers } from '../broadcast/publishers'
import { nameOf } from '../hooks/registration'
import type { HookType } from '../hooks/types'
import { actionNamed, writeEvents, type Signature } from '../service/actions'
import type { PlainRoute } from '../server/rest/plain-routes'
import { offeredRecordRoutes, offeredRoutes } from '../description/routes'

/** One thing that a call passes through. */
export interface StepDescription {
  /** What it is. `error` hooks run only after a failure. */
  kind: 'middleware' | 'transaction' | 'rule' | 'model' | HookType | 'method'
  /** The name of its function or class. */
  name: string
}

/** One action or exposed method. */
export interface MethodDescription {
  /** Its name. */
  name: string
  /** Whether clients are offered it. */
  exposed: boolean
  /** Whether it may change anything: a write action, or an exposed method that is not a GET. */
  writes: boolean
  /** Its REST routes, such as `GET /todos/:id`. */
  routes: string[]
  /** What a client's call passes through, in order. */
  steps: StepDescription[]
  /** Whether a client that has not logged in may call it. */
  strangersMayCall: Openness
}

/** One mounted service. */
export interface ServiceDescription {
  /** Where it is mounted, with no outer slashes. */
  path: string
  /** The name of its class. */
  name: string
  /** The name of its model, if it has one. */
  model: string | null
  /** The transports that serve it. */
  transports: string[]
  /** Whether a client that has not logged in may hear its events. */
  strangersMayHear: Openness
  /** Its actions and exposed methods. */
  methods: MethodDescription[]
}

/** What `app.describe()` gives. It is plain JSON. */
export interface AppDescription {
  /** The services, in mounting order. */
  services: ServiceDescription[]
  /** The plain routes, each with its middleware's names. */
  routes: { verbs: string[]; path: string; middleware: string[] }[]
}

/** Describes what an app has mounted. `transportsOf` names the transports that serve a service. */
export function describe(
  mounts: readonly Mount[],
  routes: readonly PlainRoute[],
  transportsOf: (mount: Mount) => string[],
  publishers: Publishers,
): AppDescription {
  return {
    services: mounts.map((mount) => describeService(mount, transportsOf(mount), publishers)),
    routes: routes.map(({ verbs, path, guards }) => ({
      verbs,
      path: `/${path}`,
      middleware: guards.map(({ name }) => name),
    })),
  }
}

function describeService(mount: Mount, transports: string[], publishers: Publishers): ServiceDescription {
  const { name, model, methods } = mount.definition.declaration
  const hasSockets = transports.some((transport) => transport !== 'rest')
  return {
    path: mount.path,
    name,
    model: model?.name ?? null,
    transports,
    strangersMayHear: hasSockets ? opennessOfEvents(mount, publishers) : 'no',
    methods: [...methods.values()].map(({ signature }) => describeMethod(mount, signature, transports)),
  }
}

function describeMethod(mount: Mount, { name, verb }: Signature, transports: readonly string[]): MethodDescription {
  const { definition } = mount
  const exposed = definition.exposes(name) && transports.length > 0
  const routes = [
    ...offeredRoutes(definition).filter((route) => route.signature.name === name),
    ...(name === 'read' ? offeredRecordRoutes(definition) : []),
  ]
  return {
    name,
    exposed,
    writes: verb !== 'GET',
    routes: definition.isOn('rest') ? routes.map((route) => `${route.verb} ${route.url}`) : [],
    steps: stepsOf(mount, name),
    strangersMayCall: exposed ? opennessOf(definition, name) : 'no',
  }
}

function stepsOf({ definition, calls }: Mount, method: string): StepDescription[] {
  const checkedBy = actionNamed(method)?.data ? definition.declaration.model : definition.modelsOf(method).input?.type
  const steps = (kind: StepDescription['kind'], named: readonly { name: string }[]): StepDescription[] =>
    named.map((one) => ({ kind, name: nameOf(one) }))
  const hooks = (type: HookType): StepDescription[] => {
    const entries = calls.hookEntriesFor(method, type).flat()
    return entries.map(({ hook }) => ({ kind: type, name: nameOf(hook) }))
  }
  const enclosures = definition.marksFor(method).flatMap(({ enclosure }) => enclosure ?? [])
  return [
    ...steps('middleware', definition.guardsFor(method)),
    ...steps('transaction', enclosures),
    ...steps('rule', definition.rulesFor(method)),
    ...steps('model', checkedBy ? [checkedBy] : []),
    ...hooks('around'),
    ...hooks('before'),
    ...steps('method', [{ name: definition.placeOf(method) }]),
    ...hooks('after'),
    ...hooks('error'),
  ]
}

/** Whether strangers hear any of the events that a service can send. */
function opennessOfEvents(mount: Mount, publishers: Publishers): Openness {
  const { definition } = mount
  const { events, methods } = definition.declaration
  if (definition.settings.broadcast === false) {
    return 'no'
  }
  const sentByActions = new Set([...methods.values()].map(({ signature }) => signature.event))
  const possible = [...events].filter(([event]) => sentByActions.has(event) || !writeEvents.includes(event))
  return mostOpen(possible.map(([event, filter]) => opennessOfEvent(mount, event, filter !== undefined, publishers)))
}

function opennessOfEvent(mount: Mount, event: string, hasFilter: boolean, publishers: Publishers): Openness {
  const { definition } = mount
  // A socket hears the event if it passes the guards of every method in any one group.
  const opennessOfGroup = (names: readonly string[]): Openness =>
    leastOpen(names.map((name) => opennessOf(definition, name)))
  const byGuards = mostOpen(decidingMethodsOf(definition, event).map(opennessOfGroup))
  if (publishers.find(mount, event)) {
    return leastOpen([byGuards, 'maybe'])
  }
  if (!broadcastsByDefault(definition)) {
    return 'no'
  }
  return leastOpen([byGuards, hasFilter ? 'maybe' : 'yes'])
}

function mostOpen(all: Openness[]): Openness {
  return (['yes', 'maybe'] as const).find((openness) => all.includes(openness)) ?? 'no'
}

function leastOpen(all: Openness[]): Openness {
  return (['no', 'maybe'] as const).find((openness) => all.includes(openness)) ?? 'yes'
}

import { opennessOf, type Openness } from '../call/openness'
import type { Mount } from '../call/mount'
import { broadcastsByDefault, type Hub } from '../events/hub'
import { nameOf } from '../hooks/registration'
import type { HookType } from '../hooks/types'
import { actionNamed, writeEvents } from '../service/actions'
import type { PlainRoute } from '../transports/rest/plain-routes'
import { offeredRoutes } from '../transports/rest/route-table'
import { carries, type TransportName } from '../transports/transport'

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

/** Describes what an app has mounted. */
export function describe(
  mounts: readonly Mount[],
  routes: readonly PlainRoute[],
  available: readonly TransportName[],
  hub: Hub,
): AppDescription {
  return {
    services: mounts.map((mount) => {
      const { name, model, methods } = mount.declaration
      const transports = available.filter((transport) => carries(transport, mount))
      return {
        path: mount.path,
        name,
        model: model?.name ?? null,
        transports,
        strangersMayHear: transports.some((transport) => transport !== 'rest') ? audienceOf(mount, hub) : 'no',
        methods: [...methods.keys()].map((method) => describeMethod(mount, method, transports)),
      }
    }),
    routes: routes.map(({ verbs, path, guards }) => ({
      verbs,
      path: `/${path}`,
      middleware: guards.map(({ name }) => name),
    })),
  }
}

function describeMethod(mount: Mount, name: string, transports: readonly string[]): MethodDescription {
  const { signature } = mount.declaration.methods.get(name)!
  const { model } = mount.declaration
  const exposed = mount.exposes(name) && transports.length > 0
  const steps = (kind: StepDescription['kind'], named: readonly { name: string }[]): StepDescription[] =>
    named.map((one) => ({ kind, name: nameOf(one) }))
  const hooks = (type: HookType): StepDescription[] =>
    steps(
      type,
      mount
        .hookEntriesFor(name, type)
        .flat()
        .map(({ hook }) => hook as { name: string }),
    )
  return {
    name,
    exposed,
    writes: signature.verb !== 'GET',
    routes: (mount.isOn('rest') ? offeredRoutes(mount) : []).flatMap((route) =>
      route.signature.name === name ? `${route.verb} ${route.url}` : [],
    ),
    steps: [
      ...steps('middleware', mount.guardsFor(name)),
      ...steps(
        'transaction',
        mount.marksFor(name).flatMap(({ enclosure }) => enclosure ?? []),
      ),
      ...steps('rule', mount.rulesFor(name)),
      ...steps('model', model && actionNamed(name)?.data ? [model] : []),
      ...hooks('around'),
      ...hooks('before'),
      ...steps('method', [{ name: mount.placeOf(name) }]),
      ...hooks('after'),
      ...hooks('error'),
    ],
    strangersMayCall: exposed ? opennessOf(mount, name) : 'no',
  }
}

function audienceOf(mount: Mount, hub: Hub): Openness {
  const { events, methods } = mount.declaration
  const guards = ['index', 'read'].map((action) => opennessOf(mount, action))
  if (guards.includes('no') || mount.path === mount.extensions.login?.path) {
    return 'no'
  }
  const sent = new Set([...methods.values()].map(({ signature }) => signature.event))
  const verdicts = [...events]
    .filter(([event]) => sent.has(event) || !writeEvents.includes(event))
    .map(([event, filter]): Openness => {
      if (hub.hasPublisher(mount, event)) {
        return 'maybe'
      }
      return !broadcastsByDefault(mount) ? 'no' : filter || guards.includes('maybe') ? 'maybe' : 'yes'
    })
  return verdicts.includes('yes') ? 'yes' : verdicts.includes('maybe') ? 'maybe' : 'no'
}

import { actionNamed, eventName } from '../service/actions'
import { checkQuery, type Call } from './calls'
import type { Socket } from './socket'
import type { CallOptions } from './types'

/** Gets an event's data. */
export type Listener = (data: unknown) => unknown

/** What a service needs of its client. */
export interface ServiceHost {
  readonly socket: Socket | undefined
  call(call: Call, options: CallOptions | undefined): Promise<unknown>
  setListener(key: string, listener: Listener | undefined, isOn: boolean): void
}

/** The object that stands for a service. Any name that it lacks is taken for a method on the server. */
export function serviceAt(path: string, client: ServiceHost): object {
  const needSocket = (): Socket => {
    if (!client.socket) {
      throw new TypeError("Events and live lists need the transport 'websocket'")
    }
    return client.socket
  }
  const listening = (isOn: boolean) => (event: string, listener?: Listener) => {
    needSocket()
    client.setListener(`${path}::${eventName(event)}`, listener, isOn)
    return service
  }
  const own = {
    on: listening(true),
    off: listening(false),
    live({ query }: CallOptions = {}) {
      checkQuery(query)
      return needSocket().live(path, query)
    },
  }
  const service: object = new Proxy(own, {
    get(_, name) {
      // Promises, JSON and debuggers probe for these, and must not set off a call.
      if (typeof name !== 'string' || name in own || name === 'then' || name === 'toJSON') {
        return own[name as 'on']
      }
      const action = actionNamed(name)
      return (...args: unknown[]) => {
        const id = action?.id ? args.shift() : undefined
        const data = (action?.data ?? true) ? args.shift() : undefined
        const options = args[0] as (CallOptions & { route?: object }) | undefined
        const { route, idempotencyKey } = options ?? {}
        const query = route && !action ? { ...options?.query, $route: route } : options?.query
        return client.call({ path, method: action?.name ?? name, id, data, query, idempotencyKey }, options)
      }
    },
  })
  return service
}

import type { GraphQLFieldResolver } from 'graphql'
import type { Origin } from '../../call/dispatch'
import type { Mount } from '../../call/mount'
import { BadRequest } from '../../errors/http'
import { Service } from '../../service/service'
import { andThen, attempt } from '../../values/awaitable'
import { toJson } from '../../values/json'
import { isList, type Fields } from '../../values/records'
import { bodyOf, type Gateway } from '../gateway'
import { queryOf, routeOf } from './arguments'
import { refusal } from './errors'

/** What resolvers know of the client. */
export interface Client {
  readonly origin: Origin
  /** The data of each event from now on, as a list of one. Only a socket has it. */
  readonly hear?: (path: string, event: string) => AsyncIterable<unknown>
}

export type Resolver = GraphQLFieldResolver<unknown, Client, Fields>

/** Calls a method as any client does. With `many`, the id is `null`. */
export function calling(gateway: Gateway, mount: Mount, method: string, many: boolean): Resolver {
  return refusing((_source, given, { origin }) => {
    const args = asJson(given) as Fields
    const route = routeOf(mount, args, gateway.limits)
    const { id, data, ...rest } = Object.fromEntries(
      Object.entries(args).filter(([name]) => !Object.hasOwn(route, name)),
    )
    if (id !== undefined && Service.toId(id) === null) {
      throw new BadRequest('This field takes the id of one record')
    }
    const count = origin.calls === undefined ? undefined : ++origin.calls
    const call = { mount, method, route, id: many ? null : id, data, query: queryOf(rest), form: false, count }
    return andThen(gateway.call(call, origin), (answer) => {
      const result = asJson(bodyOf(answer))
      return method === 'index' && isList(result) ? { data: result } : result
    })
  })
}

/** Listens for one event, among those that the hub lets the socket hear. */
export function hearing(gateway: Gateway, mount: Mount, event: string): Resolver {
  return refusing((_source, args, { hear }) => {
    const route = routeOf(mount, args, gateway.limits)
    const parts = mount.path.split('/').map((part) => (part.startsWith(':') ? route[part.slice(1)] : part))
    return hear!(parts.join('/'), event)
  })
}

/** Hooks get plain objects, and results show what they would on any other transport: no getters, and `toJSON` applied. */
function asJson(value: unknown): unknown {
  return JSON.parse(toJson(value))
}

function refusing(resolve: Resolver): Resolver {
  return (...args) =>
    attempt(
      () => resolve(...args),
      (thrown) => {
        throw refusal(thrown)
      },
    )
}

import type { GraphQLFieldResolver } from 'graphql'
import type { ClientCall, Origin } from '../../call/dispatch'
import type { Mount } from '../../call/mount'
import { BadRequest } from '../../errors/http'
import { Service } from '../../service/service'
import { andThen, attempt, type Awaitable } from '../../values/awaitable'
import { toJson } from '../../values/json'
import { isList, type Fields } from '../../values/records'
import { bodyOf, type Gateway } from '../gateway'
import { queryOf, routeOf } from './arguments'
import { refusal } from './errors'
import { ResponseBudget } from './response-size'

/** What resolvers know of the operation and its client. */
export interface OperationContext {
  readonly origin: Origin
  readonly response: ResponseBudget
  /** The data of each event from now on, as a list of one. Only a socket has it. */
  readonly hear?: (path: string, event: string) => AsyncIterable<unknown>
}

export type Resolver = GraphQLFieldResolver<unknown, OperationContext, Fields>

/** Calls a method as any client does. With `many`, the id is `null`. */
export function calling(gateway: Gateway, mount: Mount, method: string, many: boolean): Resolver {
  const callOf = (given: Fields, count: number | undefined): ClientCall => {
    const args = asJson(given) as Fields
    const route = routeOf(mount, args, gateway.limits)
    const { id, data, ...rest } = Object.fromEntries(
      Object.entries(args).filter(([name]) => !Object.hasOwn(route, name)),
    )
    if (id !== undefined && Service.toId(id) === null) {
      throw new BadRequest('This field takes the id of one record')
    }
    return { mount, method, route, id: many ? null : id, data, query: queryOf(rest), form: false, count }
  }
  return (_source, given, { origin, response }, info) => {
    const count = origin.calls === undefined ? undefined : ++origin.calls
    const call = (): Awaitable<unknown> =>
      andThen(gateway.call(callOf(given, count), origin), (answer) => {
        const body = asJson(bodyOf(answer))
        const result = method === 'index' && isList(body) ? { data: body } : body
        response.add(result, info)
        return result
      })
    return refusing(call, count)
  }
}

/** Listens for one event, among those that the hub lets the socket hear. */
export function hearing(gateway: Gateway, mount: Mount, event: string): Resolver {
  return (_source, args, { hear }) =>
    refusing(() => {
      const route = routeOf(mount, args, gateway.limits)
      const parts = mount.path.split('/').map((part) => (part.startsWith(':') ? route[part.slice(1)] : part))
      return hear?.(parts.join('/'), event)
    })
}

/** Gives the data of an event that `hearing` heard. Each event is a response of its own. */
export function eventData({ limits }: Gateway): Resolver {
  return (heard, _args, _context, info) =>
    refusing(() => {
      const [data] = heard as unknown[]
      new ResponseBudget(limits).add(data, info)
      return data
    })
}

/** Hooks get plain objects, and results show what they would on any other transport: no getters, and `toJSON` applied. */
function asJson(value: unknown): unknown {
  return JSON.parse(toJson(value))
}

function refusing(resolve: () => unknown, callNumber?: number): unknown {
  return attempt(resolve, (thrown) => {
    throw refusal(thrown, callNumber)
  })
}

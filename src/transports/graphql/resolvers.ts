import type { GraphQLFieldResolver, GraphQLResolveInfo } from 'graphql'
import { BadRequest, Service } from '../../index'
import type { AppLimits, Call, ServiceInfo, TransportSession } from '../../plugin'
import { andThen } from '../../values/awaitable'
import { isList, type Fields } from '../../values/records'
import { dataOf, plainArguments, queryOf, routeOf } from './arguments'
import { refusal } from './errors'
import { includeOf } from './includes'
import { ResponseBudget } from './response-size'

/** What resolvers know of the operation and its client. */
export interface OperationContext {
  readonly session: TransportSession
  readonly limits: AppLimits
  readonly response: ResponseBudget
  /** The data of each event from now on, as a list of one. Only a socket has it. */
  readonly hear?: (path: string, event: string) => AsyncIterable<unknown>
}

export type Resolver = GraphQLFieldResolver<unknown, OperationContext, Fields>

/** Calls a method as any client does. With `many`, the id is `null`. */
export function calling(service: ServiceInfo, method: string, many: boolean): Resolver {
  const mayInclude = service.methods.get(method)?.isAction && service.model?.relations.length
  const callOf = (given: Fields, limits: AppLimits, info: GraphQLResolveInfo): Call => {
    const args = plainArguments(given)
    const route = routeOf(service, args, limits)
    const { id, idempotencyKey, ...rest } = Object.fromEntries(
      Object.entries(args).filter(([name]) => !Object.hasOwn(route, name)),
    )
    if (id !== undefined && Service.toId(id) === null) {
      throw new BadRequest('This field takes the id of one record')
    }
    const query = queryOf(rest, mayInclude ? includeOf(info, method === 'index') : undefined)
    const call = { path: service.path, route, method, id: many ? null : id, data: dataOf(rest), query }
    return { ...call, idempotencyKey: idempotencyKey ?? undefined }
  }
  return (_source, given, { session, limits, response }, info) => {
    const answered = session.answer(() => callOf(given, limits, info))
    return andThen(answered, (outcome) => {
      if (outcome.error) {
        throw refusal(outcome)
      }
      const body: unknown = JSON.parse(outcome.json)
      const result = method === 'index' && isList(body) ? { data: body } : body
      refusing(session, () => response.add(result, info))
      return result
    })
  }
}

/** Listens for one event, among those that the socket may hear. */
export function hearing(service: ServiceInfo, event: string): Resolver {
  return (_source, args, { session, limits, hear }) =>
    refusing(session, () => {
      const route = routeOf(service, args, limits)
      const parts = service.path.split('/').map((part) => (part.startsWith(':') ? route[part.slice(1)] : part))
      return hear?.(parts.join('/'), event)
    })
}

/** Gives the data of an event that `hearing` heard. Each event is a response of its own. */
export const eventData: Resolver = (heard, _args, { session, limits }, info) => {
  const [data] = heard as unknown[]
  refusing(session, () => new ResponseBudget(limits).add(data, info))
  return data
}

function refusing<Result>(session: TransportSession, work: () => Result): Result {
  try {
    return work()
  } catch (thrown) {
    throw refusal(session.failure(thrown))
  }
}

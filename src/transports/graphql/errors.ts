import type { FastifyRequest } from 'fastify'
import type { ExecutionResult, FormattedExecutionResult, GraphQLError, GraphQLFormattedError } from 'graphql'
import { BadRequest } from '../../errors/http'
import type { Fields } from '../../values/records'
import type { Failure, Gateway } from '../gateway'
import { gql } from './peers'

/** Keeps what was thrown from GraphQL, which would read its `message`, `path` and `extensions` out to the client. */
class Thrown extends Error {}

/** Carries anything thrown through GraphQL, to `formatError`. */
export function refusal(thrown: unknown): GraphQLError {
  return new gql.GraphQLError('The call failed', { originalError: new Thrown(undefined, { cause: thrown }) })
}

/** A failure as GraphQL sends it, with the body that every transport gives as its `extensions`. */
export function formatFailure({ error, json }: Failure): GraphQLFormattedError {
  return { message: error.message, extensions: JSON.parse(json) as Fields }
}

export function formatError(error: GraphQLError, gateway: Gateway, request: FastifyRequest): GraphQLFormattedError {
  const { locations, path } = error
  return { ...formatFailure(gateway.failure(causeOf(error), request)), locations, path }
}

export function formatResult(
  { data, errors }: ExecutionResult,
  gateway: Gateway,
  request: FastifyRequest,
): FormattedExecutionResult {
  return { data, errors: errors?.map((error) => formatError(error, gateway, request)) }
}

/** GraphQL's own errors are the client's fault before any field has run, and the server's after. */
function causeOf(error: GraphQLError): unknown {
  let inner: Error | undefined = error
  while (inner instanceof gql.GraphQLError) {
    inner = inner.originalError
  }
  if (inner instanceof Thrown) {
    return inner.cause
  }
  return error.path ? error : new BadRequest(error.message)
}

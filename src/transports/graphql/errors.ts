import type { FastifyRequest } from 'fastify'
import type { ExecutionResult, FormattedExecutionResult, GraphQLError, GraphQLFormattedError } from 'graphql'
import { BadRequest } from '../../errors/http'
import type { Fields } from '../../values/records'
import type { Failure, Gateway } from '../gateway'
import { gql } from './peers'

/** Keeps what was thrown from GraphQL, which would read its `message`, `path` and `extensions` out to the client. */
class Thrown extends Error {
  /** The number of the socket's call that threw it, which its request id ends with. */
  readonly callNumber: number | undefined

  constructor(cause: unknown, callNumber: number | undefined) {
    super(undefined, { cause })
    this.callNumber = callNumber
  }
}

/** GraphQL quotes a bad value whole, in each of up to a hundred errors. */
const longestMessage = 2000

/** Carries anything thrown through GraphQL, to `formatError`. */
export function refusal(thrown: unknown, callNumber?: number): GraphQLError {
  return new gql.GraphQLError('The call failed', { originalError: new Thrown(thrown, callNumber) })
}

/** A failure as GraphQL sends it, with the body that every transport gives as its `extensions`. */
export function formatFailure({ error, json }: Failure): GraphQLFormattedError {
  return { message: error.message, extensions: JSON.parse(json) as Fields }
}

export function formatError(error: GraphQLError, gateway: Gateway, request: FastifyRequest): GraphQLFormattedError {
  const { locations, path } = error
  const thrown = thrownIn(error)
  const failure = gateway.failure(thrown ? thrown.cause : ownFailure(error), request, thrown?.callNumber)
  return { ...formatFailure(failure), locations, path }
}

export function formatResult(
  { data, errors }: ExecutionResult,
  gateway: Gateway,
  request: FastifyRequest,
): FormattedExecutionResult {
  return { data, errors: errors?.map((error) => formatError(error, gateway, request)) }
}

function thrownIn(error: GraphQLError): Thrown | undefined {
  let inner: Error | undefined = error
  while (inner instanceof gql.GraphQLError) {
    inner = inner.originalError
  }
  return inner instanceof Thrown ? inner : undefined
}

/** GraphQL's own errors are the client's fault before any field has run, and the server's after. */
function ownFailure(error: GraphQLError): Error {
  if (error.path) {
    return error
  }
  const { message } = error
  const half = longestMessage / 2
  return new BadRequest(message.length > longestMessage ? `${message.slice(0, half)}…${message.slice(-half)}` : message)
}

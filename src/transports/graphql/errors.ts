import type { ExecutionResult, FormattedExecutionResult, GraphQLError, GraphQLFormattedError } from 'graphql'
import { BadRequest } from '../../index'
import type { Failure, TransportSession } from '../../plugin'
import { isRecord, type Fields } from '../../values/records'
import { gql } from './peers'

/** Keeps a failure from GraphQL, which would read an error's `message`, `path` and `extensions` out to the client. */
class Refusal extends Error {
  readonly failure: Failure

  constructor(failure: Failure) {
    super()
    this.failure = failure
  }
}

/** GraphQL quotes a bad value whole, in each of up to a hundred errors. */
const longestMessage = 2000

/** Carries a failure through GraphQL, to `formatError`. */
export function refusal(failure: Failure): GraphQLError {
  return new gql.GraphQLError('The call failed', { originalError: new Refusal(failure) })
}

/** A failure as GraphQL sends it, with the body that every transport gives as its `extensions`. */
export function formatFailure({ error, json }: Failure): GraphQLFormattedError {
  const body: unknown = JSON.parse(json)
  // The app's formatError may give any body.
  const extensions: Fields = isRecord(body) ? body : { error: body }
  return { message: typeof extensions.message === 'string' ? extensions.message : error.name, extensions }
}

export function formatError(error: GraphQLError, session: TransportSession): GraphQLFormattedError {
  const { locations, path } = error
  return { ...formatFailure(failureIn(error) ?? session.failure(ownFailure(error))), locations, path }
}

export function formatResult({ data, errors }: ExecutionResult, session: TransportSession): FormattedExecutionResult {
  return { data, errors: errors?.map((error) => formatError(error, session)) }
}

function failureIn(error: GraphQLError): Failure | undefined {
  let inner: Error | undefined = error
  while (inner instanceof gql.GraphQLError) {
    inner = inner.originalError
  }
  return inner instanceof Refusal ? inner.failure : undefined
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

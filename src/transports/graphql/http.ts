import type { FastifyReply, FastifyRequest } from 'fastify'
import type { ExecutionResult, FormattedExecutionResult, GraphQLError } from 'graphql'
import Negotiator from 'negotiator'
import { BadRequest, MethodNotAllowed, UnsupportedMediaType } from '../../index'
import type { HttpSession, TransportHost } from '../../plugin'
import { pathOf } from '../../values/paths'
import { parseJson } from '../../wire/json'
import { isForm } from '../../wire/requests'
import { addRoute } from '../../wire/routes'
import { formatFailure, formatResult } from './errors'
import { readOperation, type Operation } from './operation'
import type { Settings } from './options'
import { gql, mercurius } from './peers'
import type { OperationContext } from './resolvers'
import { ResponseBudget } from './response-size'

const json = 'application/json'
const graphqlResponse = 'application/graphql-response+json'

/** Serves queries and mutations. Mercurius runs them, behind a route with the app's bodies, limits and errors. */
export async function serveHttp(host: TransportHost, settings: Settings): Promise<void> {
  const { fastify, limits } = host
  await fastify.register(mercurius, {
    routes: false,
    // Its cache counts documents but not their bytes, so a client could fill the memory through it.
    cache: false,
    errorFormatter: (response) => ({ statusCode: 200, response }),
  })

  fastify.setErrorHandler((thrown, _request, reply) => {
    const session = host.httpSession(reply)
    const failure = session.failure(thrown)
    send(session, reply.headers({ ...failure.error.headers }), failure.error.code, { errors: [formatFailure(failure)] })
  })

  const run = async (
    { source, document, variables, name }: Operation,
    context: OperationContext,
  ): Promise<ExecutionResult> => {
    try {
      // Given the text, Mercurius parses it again, with the locations that a long document must go without.
      return await fastify.graphql(document.loc ? source : document, context, variables ?? {}, name)
    } catch (error) {
      const { code, errors } = error as { code?: string; errors: GraphQLError[] }
      if (code === 'MER_ERR_GQL_VALIDATION') {
        return { errors }
      }
      throw error
    }
  }

  addRoute(fastify, {
    method: ['GET', 'POST'],
    url: settings.path,
    onRequest(request, _reply, done) {
      host.checkOrigin(request)
      done()
    },
    async handler(request, reply) {
      const posted = request.method === 'POST'
      const operation = readOperation(posted ? bodyOf(request) : searchOf(request), settings, host)
      if (operation.type === gql.OperationTypeNode.SUBSCRIPTION) {
        throw new BadRequest('A subscription needs a WebSocket, with the graphql-transport-ws protocol')
      }
      if (operation.type === gql.OperationTypeNode.MUTATION && !posted) {
        throw new MethodNotAllowed('A mutation needs POST', { headers: { allow: 'POST' } })
      }
      const session = host.httpSession(reply)
      const result = await run(operation, { session, limits, response: new ResponseBudget(limits) })
      send(session, reply, result.data === undefined ? 400 : 200, formatResult(result, session))
      return reply
    },
  })
}

function bodyOf({ body, headers }: FastifyRequest): unknown {
  if (isForm(headers)) {
    throw new UnsupportedMediaType('Send the body as application/json')
  }
  return body
}

function searchOf({ url }: FastifyRequest): unknown {
  const search = new URLSearchParams(url.slice(pathOf(url).length))
  const variables = search.get('variables')
  return {
    query: search.get('query'),
    operationName: search.get('operationName') || undefined,
    variables: variables ? parseJson(variables, "'variables'") : undefined,
  }
}

function send(session: HttpSession, reply: FastifyReply, status: number, result: FormattedExecutionResult): void {
  // Express middleware may have answered by itself.
  if (!reply.sent) {
    const type = mediaTypeFor(reply.request)
    const vary = reply.getHeader('vary')
    reply.header('vary', vary === undefined ? 'Accept' : `${String(vary)}, Accept`)
    session.send(status, `${type}; charset=utf-8`, JSON.stringify(result))
  }
}

/** The newer type goes only to a client that prefers it, so a wildcard still gets plain JSON. */
function mediaTypeFor({ headers }: FastifyRequest): string {
  return new Negotiator({ headers }).mediaType([json, graphqlResponse]) ?? json
}

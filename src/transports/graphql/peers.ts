/* eslint-disable @typescript-eslint/no-require-imports -- a static import would fail before it could explain */
import type * as GraphQL from 'graphql'
import type * as GraphQLWs from 'graphql-ws'
import type Mercurius from 'mercurius'
import { peerFailure } from '../../errors/peer'

const install = 'graphql@16 mercurius graphql-ws'

/** Loads the optional peer `graphql`. */
function loadGraphql(): typeof GraphQL {
  try {
    return require('graphql') as typeof GraphQL
  } catch (error) {
    throw peerFailure(error, 'graphql', 'alula/graphql', install)
  }
}

/** Loads the optional peer `graphql-ws`. */
function loadGraphqlWs(): typeof GraphQLWs {
  try {
    return require('graphql-ws') as typeof GraphQLWs
  } catch (error) {
    throw peerFailure(error, 'graphql-ws', 'alula/graphql', install)
  }
}

/** Loads the optional peer `mercurius`. */
function loadMercurius(): typeof Mercurius {
  try {
    return require('mercurius') as typeof Mercurius
  } catch (error) {
    throw peerFailure(error, 'mercurius', 'alula/graphql', install)
  }
}

export const gql = loadGraphql()
export const mercurius = loadMercurius()
export const { makeServer, handleProtocols, CloseCode } = loadGraphqlWs()

import type * as GraphQL from 'graphql'
import type * as GraphQLWs from 'graphql-ws'
import type Mercurius from 'mercurius'
import { requirePeer } from '../../errors/peer'

const load = (name: string): unknown => requirePeer(name, 'alula/graphql', 'graphql@16 mercurius graphql-ws')

export const gql = load('graphql') as typeof GraphQL
export const mercurius = load('mercurius') as typeof Mercurius
export const { makeServer, handleProtocols, CloseCode } = load('graphql-ws') as typeof GraphQLWs

import type { App } from '../../index'
import { definePlugin } from '../../plugin'
import { settingsOf, type GraphQLOptions } from './options'
import { GraphQLTransport } from './transport'

export type { GraphQLOptions } from './options'

/**
 * Serves the services that have a model as GraphQL: queries, mutations and subscriptions.
 *
 * @example
 * app.configure(graphql({ maxDepth: 6 }))
 */
export function graphql(options: GraphQLOptions = {}): (app: App) => void {
  const settings = settingsOf(options)
  return definePlugin('graphql', (host) =>
    host.addTransport(new GraphQLTransport(settings, (path) => host.describe(path))),
  )
}

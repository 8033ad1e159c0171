import type { App } from '../../app/app'
import { transportsOf } from '../transport'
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
  return (app) => {
    transportsOf(app).push(new GraphQLTransport(settings))
  }
}

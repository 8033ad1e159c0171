import { checkNames } from '../../errors/names'
import { trimSlashes } from '../../values/paths'
import { mistakes } from './mistakes'

/** The two words that a service's fields are named by. */
export interface ServiceNames {
  /** For one record, as in `todo` and `createTodo`. Default: the name of the model's class. */
  one?: string
  /** For many, as in `todos` and `removeTodos`. Default: the path without its parameters. */
  many?: string
}

/** The options of `graphql()`. */
export interface GraphQLOptions {
  /** Where it answers, over HTTP and over a socket. Default: `'/graphql'`. */
  path?: string
  /** Other names for services' fields, by each service's path. */
  names?: Readonly<Record<string, ServiceNames>>
  /** How deeply a document's fields may nest. Default: 10. */
  maxDepth?: number
  /** How many aliases a document may have, with its fragments written out. Default: 20. */
  maxAliases?: number
  /** How many fields and fragment uses a document may have, with its fragments written out. Default: 500. */
  maxFields?: number
}

/** The options, checked and with their defaults. */
export type Settings = Required<GraphQLOptions>

export function settingsOf(options: GraphQLOptions): Settings {
  checkNames(Object.keys(options), ['path', 'names', 'maxDepth', 'maxAliases', 'maxFields'], 'graphql()')
  const { path = 'graphql', names = {}, maxDepth = 10, maxAliases = 20, maxFields = 500 } = options
  const limits = { maxDepth, maxAliases, maxFields }
  for (const [name, value] of Object.entries(limits)) {
    if (!Number.isSafeInteger(value) || value < 1) {
      throw mistakes.graphqlBadLimit(name)
    }
  }
  for (const [service, words] of Object.entries(names)) {
    checkNames(Object.keys(words), ['one', 'many'], `The names for '${service}' in graphql()`)
  }
  return {
    ...limits,
    path: `/${trimSlashes(path)}`,
    names: Object.fromEntries(Object.entries(names).map(([service, words]) => [trimSlashes(service), words])),
  }
}

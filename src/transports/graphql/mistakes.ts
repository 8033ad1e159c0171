import { catalogue } from '../../errors/wiring'

const cures =
  "Rename it, name the service with graphql({ names }), or leave 'graphql' out of the service's transports option."

export const mistakes = catalogue({
  graphqlNameTaken: (name: string, owner: string, other: string) =>
    `${owner} needs the GraphQL name '${name}', which belongs to ${other}. ${cures}`,
  graphqlBadName: (name: string, owner: string) =>
    `${owner} needs the GraphQL name '${name}', but a name has only ASCII letters, digits and _, and starts with neither a digit nor __. ${cures}`,
  graphqlBadLimit: (name: string) => `The ${name} option of graphql() must be a whole number, 1 or more.`,
  graphqlNoModels: () =>
    'graphql() has nothing to serve. Give a service that is on this transport a model, with @Model or TypedService.',
})

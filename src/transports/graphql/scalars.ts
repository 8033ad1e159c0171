import type { GraphQLScalarType } from 'graphql'
import type { FieldKind } from '../../query/types'
import { gql } from './peers'

/** Values pass as JSON has them. The model and the query parser judge them, as they do on every transport. */
function scalar(name: string, description: string): GraphQLScalarType {
  return new gql.GraphQLScalarType({
    name,
    description,
    parseValue: (value) => value,
    // An integer literal that a number would round keeps its digits.
    parseLiteral: (node, variables) =>
      name === 'BigInt' && node.kind === gql.Kind.INT ? node.value : gql.valueFromASTUntyped(node, variables),
  })
}

/** The scalar for each kind of field. */
export const scalars: Readonly<Record<FieldKind, GraphQLScalarType>> = {
  string: gql.GraphQLString,
  boolean: gql.GraphQLBoolean,
  number: gql.GraphQLFloat,
  integer: scalar('SafeInt', 'An integer of up to 53 bits, where Int holds only 32.'),
  bigint: scalar('BigInt', 'An integer of any size, as decimal text.'),
  date: scalar('DateTime', 'An instant, as ISO 8601 text.'),
  json: scalar('JSON', 'Any JSON value.'),
}

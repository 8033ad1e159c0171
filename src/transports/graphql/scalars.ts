import type { GraphQLScalarType } from 'graphql'
import type { QueryFieldInfo } from '../../plugin'
import { gql } from './peers'

type FieldKind = QueryFieldInfo['kind']
type FieldFormat = NonNullable<QueryFieldInfo['format']>

/** Values pass as JSON has them. The model and the query parser judge them, as they do on every transport. */
function scalar(name: string, description: string, exactLiterals: readonly string[] = []): GraphQLScalarType {
  return new gql.GraphQLScalarType({
    name,
    description,
    parseValue: (value) => value,
    parseLiteral(node, variables) {
      // A number would round a long literal, so it is passed on as the text that was written.
      return exactLiterals.includes(node.kind) && 'value' in node
        ? node.value
        : gql.valueFromASTUntyped(node, variables)
    },
  })
}

/** The scalar for each kind of field. */
export const scalars: Readonly<Record<FieldKind, GraphQLScalarType>> = {
  string: gql.GraphQLString,
  boolean: gql.GraphQLBoolean,
  number: gql.GraphQLFloat,
  integer: scalar('SafeInt', 'An integer of up to 53 bits, where Int holds only 32.'),
  bigint: scalar('BigInt', 'An integer of any size, as decimal text.', [gql.Kind.INT]),
  date: scalar('DateTime', 'An instant, as ISO 8601 text.'),
  json: scalar('JSON', 'Any JSON value.'),
}

/** The scalar for each format of text. */
export const formatScalars: Readonly<Record<FieldFormat, GraphQLScalarType>> = {
  day: scalar('LocalDate', 'A day with no time or zone, as YYYY-MM-DD.'),
  decimal: scalar('Decimal', 'An exact decimal number, as text.', [gql.Kind.INT, gql.Kind.FLOAT]),
}

// Related fields have no resolvers. The root field asks for all of them in one `$include`, which reads each relation once.
import type { FieldNode, GraphQLField, GraphQLOutputType, GraphQLResolveInfo, SelectionNode } from 'graphql'
import { BadRequest } from '../../index'
import { toJson } from '../../values/json'
import type { Fields } from '../../values/records'
import { plainArguments, queryOf } from './arguments'
import { gql } from './peers'

/** The `extensions` of a field that is a relation. */
export const relationMark = { isRelation: true }

/** The `$include` for what a root field selects, or `undefined` where it selects no relation. */
export function includeOf(info: GraphQLResolveInfo, isPage: boolean): Fields | undefined {
  const { returnType, fieldNodes } = info
  if (!isPage) {
    return includeWithin(returnType, fieldNodes, info)
  }
  const data = fieldsOf(returnType).data
  return data && includeWithin(data.type, selectedIn(fieldNodes, 'data', info), info)
}

function includeWithin(
  type: GraphQLOutputType,
  parents: readonly FieldNode[],
  info: GraphQLResolveInfo,
): Fields | undefined {
  const include: Fields = {}
  for (const field of Object.values(fieldsOf(type))) {
    const nodes = field.extensions.isRelation ? selectedIn(parents, field.name, info) : []
    const [query, ...others] = nodes.map((node) =>
      queryOf(plainArguments(gql.getArgumentValues(field, node, info.variableValues))),
    )
    if (!query) {
      continue
    }
    if (others.some((other) => toJson(other) !== toJson(query))) {
      throw new BadRequest(
        `'${field.name}' is selected twice with different arguments. Ask for the second under an alias of '${info.fieldName}'`,
      )
    }
    const $include = includeWithin(field.type, nodes, info)
    include[field.name] = $include ? { ...query, $include } : query
  }
  return Object.keys(include).length > 0 ? include : undefined
}

function fieldsOf(type: GraphQLOutputType): Record<string, GraphQLField<unknown, unknown>> {
  const named = gql.getNamedType(type)
  return gql.isObjectType(named) ? named.getFields() : {}
}

/** Each use of one field inside some others, under any alias and through fragments. */
function selectedIn(parents: readonly FieldNode[], name: string, info: GraphQLResolveInfo): FieldNode[] {
  const usesIn = (node: SelectionNode): FieldNode[] => {
    if (isSkipped(node, info)) {
      return []
    }
    if (node.kind === gql.Kind.FIELD) {
      return node.name.value === name ? [node] : []
    }
    // The schema has no interface or union, so a valid fragment always applies.
    const fragment = node.kind === gql.Kind.INLINE_FRAGMENT ? node : info.fragments[node.name.value]
    return fragment?.selectionSet.selections.flatMap(usesIn) ?? []
  }
  return parents.flatMap(({ selectionSet }) => selectionSet?.selections.flatMap(usesIn) ?? [])
}

function isSkipped(node: SelectionNode, { variableValues }: GraphQLResolveInfo): boolean {
  return (
    gql.getDirectiveValues(gql.GraphQLSkipDirective, node, variableValues)?.if === true ||
    gql.getDirectiveValues(gql.GraphQLIncludeDirective, node, variableValues)?.if === false
  )
}

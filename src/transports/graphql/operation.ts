import type { DocumentNode, FragmentDefinitionNode, OperationTypeNode, SelectionSetNode } from 'graphql'
import { checkInput, overLimit, type Limits } from '../../call/limits'
import { BadRequest } from '../../errors/http'
import { isRecord, type Fields } from '../../values/records'
import type { Settings } from './options'
import { gql } from './peers'

const maxTokens = 20_000

/** A client's request, parsed and within the limits, but not yet validated against the schema. */
export interface Operation {
  readonly type: OperationTypeNode
  readonly source: string
  readonly document: DocumentNode
  readonly variables: Fields | undefined
  readonly name: string | undefined
}

/** Reads a request from HTTP or a socket. The limits come before validation, whose cost they bound too. */
export function readOperation(request: unknown, settings: Settings, limits: Limits): Operation {
  if (!isRecord(request) || typeof request.query !== 'string') {
    throw new BadRequest("A request is one object, with the document's text as 'query'")
  }
  const [source, variables, name] = [request.query, request.variables ?? undefined, request.operationName ?? undefined]
  if (variables !== undefined && !isRecord(variables)) {
    throw new BadRequest("'variables' must be an object")
  }
  if (name !== undefined && typeof name !== 'string') {
    throw new BadRequest("'operationName' must be a string")
  }
  for (const value of Object.values(variables ?? {})) {
    checkInput(value, 'The data', limits)
  }
  const document = parse(source, limits)
  checkSelections(document, settings)
  const operation = gql.getOperationAST(document, name)
  if (!operation) {
    throw new BadRequest("'operationName' must name one of the document's operations")
  }
  return { type: operation.operation, source, document, variables, name }
}

function parse(source: string, limits: Limits): DocumentNode {
  let document: DocumentNode
  try {
    document = gql.parse(source, { maxTokens })
  } catch (error) {
    // The parser recurses, so its only other failure is a full stack.
    throw new BadRequest(error instanceof gql.GraphQLError ? error.message : 'The document is nested too deeply')
  }
  let depth = 0
  const nesting = {
    enter(): void {
      if (++depth > limits.depth) {
        throw overLimit('A value', 'depth', limits)
      }
    },
    leave: (): void => void depth--,
  }
  gql.visit(document, { ObjectValue: nesting, ListValue: nesting, ListType: nesting })
  return document
}

/** Counts a fragment each time that it is used. The count of fields ends the walk, however they multiply. */
function checkSelections({ definitions }: DocumentNode, settings: Settings): void {
  const fragments = definitions.filter((node) => node.kind === gql.Kind.FRAGMENT_DEFINITION)
  const byName = new Map(fragments.map((fragment) => [fragment.name.value, fragment]))
  const used = new Set<FragmentDefinitionNode>()
  const called = new Set<string>()
  const counts = { maxFields: 0, maxAliases: 0 }
  const check = (limit: 'maxDepth' | keyof typeof counts, count: number): void => {
    if (count > settings[limit]) {
      throw new BadRequest(`The document is over the ${limit} limit of ${settings[limit]}`)
    }
  }

  const walk = ({ selections }: SelectionSetNode, depth: number, within: readonly FragmentDefinitionNode[]): void => {
    for (const node of selections) {
      check('maxFields', ++counts.maxFields)
      if (node.kind === gql.Kind.INLINE_FRAGMENT) {
        walk(node.selectionSet, depth, within)
      } else if (node.kind === gql.Kind.FRAGMENT_SPREAD) {
        const fragment = byName.get(node.name.value)
        // Validation reports one that is unknown, or that contains itself.
        if (!fragment || within.includes(fragment)) {
          continue
        }
        used.add(fragment)
        walk(fragment.selectionSet, depth, [...within, fragment])
      } else {
        const name = node.name.value
        check('maxDepth', depth)
        // Validation compares the arguments of each pair of repeats, so a repeat counts as an alias does.
        const hasArguments = Boolean(node.arguments?.length)
        if (node.alias || (hasArguments && called.has(name))) {
          check('maxAliases', ++counts.maxAliases)
        }
        if (hasArguments) {
          called.add(name)
        }
        // Tools ask deeply about the schema, and GraphQL has a rule of its own for that.
        if (node.selectionSet) {
          walk(node.selectionSet, name.startsWith('__') ? -Infinity : depth + 1, within)
        }
      }
    }
  }

  for (const node of definitions) {
    if (node.kind === gql.Kind.OPERATION_DEFINITION) {
      walk(node.selectionSet, 1, [])
    }
  }
  for (const fragment of fragments) {
    if (!used.has(fragment)) {
      walk(fragment.selectionSet, 1, [fragment])
    }
  }
}

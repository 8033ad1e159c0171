import type { DocumentNode, OperationDefinitionNode, OperationTypeNode } from 'graphql'
import { overLimit } from '../../errors/over-limit'
import { BadRequest } from '../../index'
import type { AppLimits, TransportHost } from '../../plugin'
import { isRecord, type Fields } from '../../values/records'
import { memoryOfValue } from '../../wire/memory-size'
import type { Settings } from './options'
import { gql } from './peers'
import { checkSelections } from './selections'

const maxTokens = 20_000
/** GraphQL reads a document from its start for each place that an error names, so a long one gets no `locations`. */
const mostLocated = { characters: 16 * 1024, lines: 1000 }
/** The memory of a parsed node, with its tokens. */
const bytesPerNode = 300
/** Variables, written out at each further use, may come to this many times `bodyBytes`. */
const repeatFactor = 8

/** A client's request, parsed and within the limits, but not yet validated against the schema. */
export interface Operation {
  readonly type: OperationTypeNode
  readonly source: string
  readonly document: DocumentNode
  /** About how much memory `document` takes. */
  readonly documentBytes: number
  readonly variables: Fields | undefined
  readonly name: string | undefined
}

/** Reads a request from HTTP or a socket. The limits come before validation, whose cost they bound too. */
export function readOperation(request: unknown, settings: Settings, host: TransportHost): Operation {
  const { limits } = host
  if (!isRecord(request) || typeof request.query !== 'string') {
    throw new BadRequest("A request is one object, with the document's text as 'query'")
  }
  const source = request.query
  const variables = request.variables ?? undefined
  const name = request.operationName ?? undefined
  if (variables !== undefined && !isRecord(variables)) {
    throw new BadRequest("'variables' must be an object")
  }
  if (name !== undefined && typeof name !== 'string') {
    throw new BadRequest("'operationName' must be a string")
  }
  for (const value of Object.values(variables ?? {})) {
    host.checkInput(value)
  }
  const document = parse(source)
  const { nodes, variableUses } = survey(document, limits)
  checkSelections(document, settings)
  const operation = gql.getOperationAST(document, name)
  if (!operation) {
    throw new BadRequest("'operationName' must name one of the document's operations")
  }
  checkRepeats(operation, variables ?? {}, variableUses, limits)
  return { type: operation.operation, source, document, documentBytes: nodes * bytesPerNode, variables, name }
}

function parse(source: string): DocumentNode {
  // The parser keeps a token for each comment, but does not count it.
  if (hasMoreThan(maxTokens, /#[^\n\r]*/g, source)) {
    throw new BadRequest(`The document is over the limit of ${maxTokens} comments`)
  }
  const noLocation = source.length > mostLocated.characters || hasMoreThan(mostLocated.lines, /\r\n?|\n/g, source)
  try {
    return gql.parse(source, { maxTokens, noLocation })
  } catch (error) {
    // The parser recurses, so its only other failure is a full stack.
    throw new BadRequest(error instanceof gql.GraphQLError ? error.message : 'The document is nested too deeply')
  }
}

function hasMoreThan(most: number, pattern: RegExp, text: string): boolean {
  let matches = 0
  while (matches <= most && pattern.test(text)) {
    matches++
  }
  return matches > most
}

/** Refuses a value that nests too deeply, and counts the nodes and each variable's uses. */
function survey(document: DocumentNode, limits: AppLimits): { nodes: number; variableUses: Map<string, number> } {
  const nesting: string[] = [gql.Kind.OBJECT, gql.Kind.LIST, gql.Kind.LIST_TYPE]
  const variableUses = new Map<string, number>()
  let nodes = 0
  let depth = 0
  gql.visit(document, {
    enter(node, key) {
      nodes++
      if (nesting.includes(node.kind)) {
        depth++
      }
      if (depth > limits.depth) {
        throw overLimit('A value', 'depth', limits)
      }
      // Under the key `variable` it is being declared.
      if (node.kind === gql.Kind.VARIABLE && key !== 'variable') {
        variableUses.set(node.name.value, (variableUses.get(node.name.value) ?? 0) + 1)
      }
    },
    leave(node) {
      if (nesting.includes(node.kind)) {
        depth--
      }
    },
  })
  return { nodes, variableUses }
}

/** `[$a, $a, …]` would turn one large variable into gigabytes of data. */
function checkRepeats(
  { variableDefinitions = [] }: OperationDefinitionNode,
  variables: Fields,
  uses: ReadonlyMap<string, number>,
  { bodyBytes }: AppLimits,
): void {
  let bytes = 0
  for (const { variable, defaultValue } of variableDefinitions) {
    const name = variable.name.value
    const repeats = (uses.get(name) ?? 0) - 1
    if (repeats > 0) {
      bytes += repeats * memoryOfValue(variables[name] ?? (defaultValue && gql.valueFromASTUntyped(defaultValue)))
    }
    if (bytes > repeatFactor * bodyBytes) {
      throw new BadRequest(`Repeated variables are over ${repeatFactor} times the bodyBytes limit of ${bodyBytes}`)
    }
  }
}

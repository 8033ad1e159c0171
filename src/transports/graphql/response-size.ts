import type { FieldNode, GraphQLResolveInfo, SelectionSetNode } from 'graphql'
import { overLimit } from '../../errors/over-limit'
import { BadRequest } from '../../index'
import type { AppLimits } from '../../plugin'
import { toJson } from '../../values/json'
import { isList, isRecord } from '../../values/records'
import { gql } from './peers'

/** The fields that a document selects of one object, by their keys in the response. A leaf has no `selection`. */
type Selection = Map<string, { readonly name: string; selection?: Selection }>

/** Leaves room for the objects that are nested in rows. */
const objectsPerRow = 3

/**
 * Bounds one response. Aliases can repeat a result many times over, and a long alias is repeated for each row, so each
 * result is measured as the document selects it, before GraphQL builds any of it.
 */
export class ResponseBudget {
  readonly #limits: AppLimits
  #bytes = 0
  #objects = 0

  constructor(limits: AppLimits) {
    this.#limits = limits
  }

  /** Counts a root field's result, and throws once the response is too large. */
  add(result: unknown, { fieldNodes, fragments }: GraphQLResolveInfo): void {
    let selection: Selection | undefined
    for (const node of fieldNodes) {
      selection = merged(selection, node, fragments)
    }
    this.#count(result, selection)
  }

  #count(value: unknown, selection: Selection | undefined): void {
    if (selection && isList(value)) {
      for (const item of value) {
        this.#count(item, selection)
      }
    } else if (selection && isRecord(value)) {
      this.#countObject()
      for (const [key, field] of selection) {
        this.#bytes += key.length + '"":,'.length
        this.#count(value[field.name], field.selection)
      }
    } else {
      this.#bytes += typeof value === 'string' ? value.length : toJson(value).length
    }
    if (this.#bytes > this.#limits.resultBytes) {
      throw overLimit('The response', 'resultBytes', this.#limits)
    }
  }

  #countObject(): void {
    const { resultRows } = this.#limits
    this.#objects++
    if (this.#objects > resultRows * objectsPerRow) {
      throw new BadRequest(
        `The response has more objects than ${objectsPerRow} times the resultRows limit of ${resultRows}`,
      )
    }
  }
}

type Fragments = GraphQLResolveInfo['fragments']

/** GraphQL merges the fields that share a key, so they are counted once. */
function merged(
  known: Selection | undefined,
  { selectionSet }: FieldNode,
  fragments: Fragments,
): Selection | undefined {
  if (!selectionSet) {
    return known
  }
  const selection: Selection = known ?? new Map<string, never>()
  collect(selection, selectionSet, fragments)
  return selection
}

function collect(into: Selection, { selections }: SelectionSetNode, fragments: Fragments): void {
  for (const node of selections) {
    if (node.kind === gql.Kind.FIELD) {
      const key = (node.alias ?? node.name).value
      into.set(key, { name: node.name.value, selection: merged(into.get(key)?.selection, node, fragments) })
      continue
    }
    const fragment = node.kind === gql.Kind.INLINE_FRAGMENT ? node : fragments[node.name.value]
    if (fragment) {
      collect(into, fragment.selectionSet, fragments)
    }
  }
}

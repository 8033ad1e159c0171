import type { DocumentNode, FieldNode, FragmentDefinitionNode, SelectionSetNode } from 'graphql'
import { BadRequest } from '../../index'
import type { Settings } from './options'
import { gql } from './peers'

/** Inside introspection, each alias can double a response that is as large as the schema. Tools use none. */
const maxIntrospectionAliases = 2
const maxIntrospectionAliasLength = 100

/** Where in a document a field is. */
interface Place {
  readonly depth: number
  readonly isIntrospection: boolean
  /** The fragments that are being written out. */
  readonly within: readonly FragmentDefinitionNode[]
}

/** Counts a fragment each time that it is used. The count of fields ends the walk, however they multiply. */
export function checkSelections({ definitions }: DocumentNode, settings: Settings): void {
  const fragments = definitions.filter((node) => node.kind === gql.Kind.FRAGMENT_DEFINITION)
  const byName = new Map(fragments.map((fragment) => [fragment.name.value, fragment]))
  const used = new Set<FragmentDefinitionNode>()
  const seenWithArguments = new Set<string>()
  let fields = 0
  let aliases = 0
  let introspectionAliases = 0

  const check = (limit: 'maxDepth' | 'maxFields' | 'maxAliases', count: number): void => {
    if (count > settings[limit]) {
      throw new BadRequest(`The document is over the ${limit} limit of ${settings[limit]}`)
    }
  }

  const checkIntrospection = ({ alias, selectionSet }: FieldNode): void => {
    if (alias && selectionSet) {
      introspectionAliases++
    }
    if (introspectionAliases > maxIntrospectionAliases) {
      throw new BadRequest(`Introspection is over the limit of ${maxIntrospectionAliases} aliases of objects and lists`)
    }
    if (alias && alias.value.length > maxIntrospectionAliasLength) {
      throw new BadRequest(`An alias in introspection is over the limit of ${maxIntrospectionAliasLength} characters`)
    }
  }

  const walkField = (node: FieldNode, place: Place): void => {
    const name = node.name.value
    if (place.isIntrospection || name === '__schema') {
      checkIntrospection(node)
    }
    // Tools ask deeply about the schema, and GraphQL has a depth rule of its own for that.
    if (!place.isIntrospection) {
      check('maxDepth', place.depth)
    }
    // Validation compares the arguments of each pair of repeats, so a repeat counts as an alias does.
    const hasArguments = Boolean(node.arguments?.length)
    if (node.alias || (hasArguments && seenWithArguments.has(name))) {
      aliases++
      check('maxAliases', aliases)
    }
    if (hasArguments) {
      seenWithArguments.add(name)
    }
    if (node.selectionSet) {
      const isIntrospection = place.isIntrospection || name.startsWith('__')
      walk(node.selectionSet, { ...place, depth: place.depth + 1, isIntrospection })
    }
  }

  const walk = ({ selections }: SelectionSetNode, place: Place): void => {
    for (const node of selections) {
      fields++
      check('maxFields', fields)
      if (node.kind === gql.Kind.FIELD) {
        walkField(node, place)
      } else if (node.kind === gql.Kind.INLINE_FRAGMENT) {
        walk(node.selectionSet, place)
      } else {
        const fragment = byName.get(node.name.value)
        // Validation reports one that is unknown, or that contains itself.
        if (fragment && !place.within.includes(fragment)) {
          used.add(fragment)
          walk(fragment.selectionSet, { ...place, within: [...place.within, fragment] })
        }
      }
    }
  }

  for (const node of definitions) {
    if (node.kind === gql.Kind.OPERATION_DEFINITION) {
      walk(node.selectionSet, { depth: 1, isIntrospection: false, within: [] })
    }
  }
  for (const fragment of fragments) {
    if (!used.has(fragment)) {
      walk(fragment.selectionSet, { depth: 1, isIntrospection: false, within: [fragment] })
    }
  }
}

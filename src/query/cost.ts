import { isList, isRecord, type Fields } from '../values/records'
import { anyOne, segmentsOf, type Segment } from './like'
import { longestPattern } from './operands'

/** The parts of a query whose work is repeated for each row. Each has a limit of the same name. */
export interface QueryCost {
  queryConditions: number
  queryPatterns: number
  patternLength: number
  patternPasses: number
  sortKeys: number
  selectedFields: number
}

/** The first limit that a query is over. The query need not be valid, and keys that only a hook knows count too. */
export function exceededLimit(query: Fields, limits: Readonly<QueryCost>): keyof QueryCost | undefined {
  const cost: QueryCost = {
    queryConditions: 0,
    queryPatterns: 0,
    patternLength: 0,
    patternPasses: 0,
    sortKeys: 0,
    selectedFields: 0,
  }
  addFilter(query, cost, limits)
  return limitNames.find((name) => cost[name] > limits[name])
}

const limitNames = [
  'queryPatterns',
  'queryConditions',
  'patternLength',
  'patternPasses',
  'sortKeys',
  'selectedFields',
] as const

function addFilter(filter: Fields, cost: QueryCost, limits: Readonly<QueryCost>): void {
  for (const key in filter) {
    const value = filter[key]
    if (key === '$sort') {
      cost.sortKeys = Math.max(cost.sortKeys, isRecord(value) ? Object.keys(value).length : 0)
    } else if (key === '$select') {
      cost.selectedFields = Math.max(cost.selectedFields, isList(value) ? value.length : 0)
    } else if (key === '$like' || key === '$ilike') {
      addPattern(value, key === '$ilike', cost, limits)
    } else if (key === '$has' && !isRecord(value) && !isList(value)) {
      // A database reads the whole list of each row, as it reads the whole text for a pattern.
      cost.queryConditions++
      cost.queryPatterns++
    } else if (isRecord(value)) {
      addNested(value, cost, limits)
    } else if (key !== '$limit' && key !== '$skip') {
      cost.queryConditions++
      // A list of plain values is one look-up in a set, however long it is. Only a list of filters adds more.
      for (const branch of isList(value) ? value.filter(isRecord) : []) {
        addNested(branch, cost, limits)
      }
    }
  }
}

/** An empty filter is still tested against each row, so it counts as one condition. */
function addNested(filter: Fields, cost: QueryCost, limits: Readonly<QueryCost>): void {
  const before = cost.queryConditions
  addFilter(filter, cost, limits)
  cost.queryConditions = Math.max(cost.queryConditions, before + 1)
}

function addPattern(pattern: unknown, anyCase: boolean, cost: QueryCost, limits: Readonly<QueryCost>): void {
  cost.queryConditions++
  cost.queryPatterns++
  if (typeof pattern !== 'string') {
    return
  }
  cost.patternLength += pattern.length
  // Counting passes takes time too, so it is skipped for a query that will be refused anyway.
  if (cost.patternLength > limits.patternLength || pattern.length > longestPattern) {
    return
  }
  const [, ...searched] = segmentsOf(anyCase ? pattern.toLowerCase() : pattern)
  cost.patternPasses += Math.max(1, ...searched.map(passesFor))
}

/**
 * How often a database may read one character while it looks for a segment. It tries the segment at each place in the
 * text, so this is the number of tries that can overlap: 1 for `abc`, and 3 for `aaa` or `___`.
 */
function passesFor(segment: Segment): number {
  // For each place in the segment, how many later tries can still be going when the first try has reached it.
  const overlapping = new Uint16Array(segment.length)
  for (let shift = 1; shift < segment.length; shift++) {
    for (let place = shift; place < segment.length && canBeEqual(segment[place], segment[place - shift]); place++) {
      overlapping[place] = (overlapping[place] ?? 0) + 1
    }
  }
  return 1 + Math.max(0, ...overlapping)
}

function canBeEqual(a: number | undefined, b: number | undefined): boolean {
  return a === b || a === anyOne || b === anyOne
}

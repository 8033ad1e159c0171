import { hash } from 'node:crypto'
import { indexedPrefix, longestIndexedText } from '../codecs/mysql'
import type { Index, IndexPart } from '../table'
import type { PairedColumn, TableContext } from './columns'
import type { IndexFacts, IndexPartFacts } from './facts'

/** An index that Alula would make. */
export interface IndexDefinition extends Index {
  /** The names of the columns that it was declared on. */
  readonly columns: readonly string[]
  /** Its parts as SQL. */
  readonly sql: string
}

/** A table's indexes, set against those that its model declares. */
export interface IndexPlan {
  /** The indexes that queries can use today. */
  readonly usable: readonly Index[]
  readonly missingUnique: readonly IndexDefinition[]
  /** For the declared indexes that nothing serves. */
  readonly missing: readonly IndexDefinition[]
  /** These make a falling sort quicker, where an index of Alula's own serves it already. */
  readonly falling: readonly IndexDefinition[]
}

/** The columns of one declared index. The last one is for ranges and sorts, and those before it are for equality. */
interface Declared {
  readonly leading: readonly PairedColumn[]
  readonly last: PairedColumn
  readonly isUnique: boolean
}

/** Works out which indexes a table lacks. `columns` begins with the key. */
export function planIndexes(context: TableContext, columns: readonly PairedColumn[], key: PairedColumn): IndexPlan {
  const declared = declaredIndexes(context, columns)
  const sorting = (index: Declared, direction: 1 | -1): IndexDefinition => sortingIndex(context, index, key, direction)
  const known = declared.flatMap((index) => [sorting(index, 1), sorting(index, -1)])
  const existing = context.facts.kind === 'missing' ? [primaryKeyOf(key)] : context.facts.indexes
  const usable = existing.flatMap((index) => usableIndex(context, index, columns, key, known) ?? [])

  const missingUnique = declared
    .filter((index) => index.isUnique && !existing.some((facts) => keepsUnique(context, facts, index)))
    .map((index) => uniqueIndex(context, index))
  const planned: Index[] = [...usable, ...missingUnique]
  const missing: IndexDefinition[] = []
  const falling: IndexDefinition[] = []
  for (const index of declared.filter(({ last }) => last.kind !== 'json')) {
    const rising = sorting(index, 1)
    // Alula's own is the best that can be made, even where it holds only the start of a text.
    let serving = planned.find((candidate) => candidate.name === rising.name || serves(candidate, index))
    if (!serving) {
      serving = rising
      missing.push(rising)
      planned.push(rising)
    }
    // Someone who indexed a table by hand has weighed what its writes may cost.
    const isOwn = serving.name === rising.name || serving.name === indexName(context, rising.columns, 'plain')
    const twin = sorting(index, -1)
    if (isOwn && gainsFromFallingIndex(index, twin, key) && !planned.some(({ name }) => name === twin.name)) {
      falling.push(twin)
    }
  }
  return { usable, missingUnique, missing, falling }
}

/** The widest come first, since one of them may serve a narrower one too. */
function declaredIndexes({ layout }: TableContext, columns: readonly PairedColumn[]): Declared[] {
  const single = columns
    .filter(({ field, isUnique }) => isUnique || layout.fields.get(field)?.index)
    .map(({ field, isUnique }) => ({ fields: [field], unique: isUnique }))
  return [...(layout.indexes ?? []), ...single]
    .toSorted((a, b) => b.fields.length - a.fields.length)
    .flatMap(({ fields, unique }) => {
      const leading = fields.flatMap((field) => columns.filter((column) => column.field === field))
      const last = leading.pop()
      return last ? [{ leading, last, isUnique: unique }] : []
    })
}

function primaryKeyOf({ facts }: PairedColumn): IndexFacts {
  const collation = facts.collation ?? 'binary'
  const part = { column: facts.name, collation, isDescending: false, hasLowNulls: false, isOrdered: true }
  return { name: 'PRIMARY', isUnique: true, isValid: true, isPartial: false, findsValues: true, parts: [part] }
}

function keepsUnique({ facts }: TableContext, index: IndexFacts, { leading, last }: Declared): boolean {
  const names = [...leading, last].map((column) => column.facts.name)
  const held = index.parts.map(({ column }) => column)
  // The primary key of a partitioned table has to hold the partition's columns too.
  const mayBeWider = facts.kind === 'partitioned' && last.isKey && leading.length === 0
  const isTrusted = index.isUnique && index.isValid && !index.isPartial
  return isTrusted && names.every((name) => held.includes(name)) && (mayBeWider || held.length === names.length)
}

function serves({ parts }: Index, { leading, last }: Declared): boolean {
  const sorted = parts[leading.length]
  const hasLeading = leading.every(({ field }, at) => parts[at]?.field === field)
  return hasLeading && sorted?.field === last.field && (sorted.isOrdered || last.codec.order === 'none')
}

/**
 * Ties are broken by a rising id in both directions, so a falling sort is not a rising index read backwards. A second
 * index makes it one plain read. That is worth its cost in writes for dates and numbers, as in "the newest 25", but not
 * for the texts and booleans that are mostly indexed for equality.
 */
function gainsFromFallingIndex({ last, isUnique }: Declared, twin: Index, key: PairedColumn): boolean {
  const isSortedOften = last.type !== 'string' && last.type !== 'boolean'
  const breaksTies = !last.isKey && twin.parts.at(-1)?.field === key.field
  return isSortedOften && breaksTies && !isUnique && last.codec.order !== 'coarse'
}

/** An index of the database in the model's terms. One on an expression is known only if it is Alula's own. */
function usableIndex(
  context: TableContext,
  index: IndexFacts,
  columns: readonly PairedColumn[],
  key: PairedColumn,
  known: readonly IndexDefinition[],
): Index | undefined {
  if (!index.isValid || index.isPartial || !index.findsValues) {
    return undefined
  }
  const own = known.find(({ name }) => name === index.name)
  if (own && index.parts.some(({ column }) => column === null)) {
    return own
  }
  const held: PairedColumn[] = []
  const parts: IndexPart[] = []
  for (const part of index.parts) {
    const column = columns.find(({ facts }) => facts.name === part.column)
    if (!column) {
      return { name: index.name, parts, isUnique: false }
    }
    const direction = part.isDescending ? -1 : 1
    held.push(column)
    parts.push({ field: column.field, direction, hasLowNulls: part.hasLowNulls, isOrdered: isOrdered(part, column) })
  }
  if (!index.isUnique && !held.includes(key) && endsWithKey(context, held, key)) {
    parts.push({ field: key.field, direction: 1, hasLowNulls: true, isOrdered: true })
  }
  return { name: index.name, parts, isUnique: index.isUnique }
}

function isOrdered(part: Pick<IndexPartFacts, 'isOrdered' | 'collation'>, { codec, facts }: PairedColumn): boolean {
  if (!part.isOrdered || codec.order === 'none') {
    return false
  }
  if (codec.order === 'expression') {
    return part.collation === codec.collation
  }
  // Where this is set, the column is sorted in its own collation, which an index need not share.
  return !facts.isInCodePointOrder || part.collation === facts.collation
}

/** SQLite ends each index with the row id. MySQL ends it with the primary key, and sorts by that where it has room. */
function endsWithKey({ dialect, facts }: TableContext, held: readonly PairedColumn[], key: PairedColumn): boolean {
  const primary = facts.indexes.find(({ name }) => name === 'PRIMARY')
  const isPrimary = primary?.parts.length === 1 && primary.parts[0]?.column === key.facts.name
  return isPrimary && (dialect.name === 'sqlite' || (key.codec.order === 'column' && fitsMysql([...held, key])))
}

/** A unique index holds the columns as they are, so it keeps their collation. */
function uniqueIndex(context: TableContext, { leading, last }: Declared): IndexDefinition {
  const held = [...leading, last]
  const names = held.map(({ name }) => name)
  const isHash = context.dialect.name === 'mysql' && !(held.every(isIndexedWhole) && fitsMysql(held))
  const parts = held.map((column): IndexPart => {
    const asDeclared = { isOrdered: true, collation: column.facts.collation ?? 'binary' }
    return { field: column.field, direction: 1, hasLowNulls: false, isOrdered: isOrdered(asDeclared, column) }
  })
  return {
    name: indexName(context, names, 'unique'),
    columns: names,
    isUnique: true,
    parts: isHash ? [] : parts,
    sql: held.map(({ quoted }) => quoted).join(', '),
  }
}

/** The index that serves equality, ranges and sorts. Where it can, it ends with the key, which breaks ties. */
function sortingIndex(context: TableContext, index: Declared, key: PairedColumn, direction: 1 | -1): IndexDefinition {
  const { leading, last } = index
  const declared = [...leading, last]
  const held = takesKey(context, declared, key) ? [...declared, key] : declared
  const pieces = held.map((column) => {
    const isLeading = leading.includes(column)
    return partOf(context, column, held, column === last ? direction : 1, isLeading)
  })
  const sql = pieces.map((piece) => piece.sql).join(', ')
  const names = declared.map(({ name }) => name)
  return {
    name: indexName(context, names, sql),
    columns: names,
    isUnique: false,
    parts: pieces.map(({ part }) => part),
    sql,
  }
}

function takesKey({ dialect }: TableContext, declared: readonly PairedColumn[], key: PairedColumn): boolean {
  if (declared.includes(key) || key.codec.order === 'none') {
    return false
  }
  if (dialect.name === 'mysql') {
    return fitsMysql([...declared, key])
  }
  // PostgreSQL limits the size of an entry, so the key would take room from a long text.
  return dialect.name === 'sqlite' || declared.length > 1 || declared[0]?.type !== 'string'
}

function partOf(
  { dialect }: TableContext,
  column: PairedColumn,
  held: readonly PairedColumn[],
  direction: 1 | -1,
  isLeading: boolean,
): { sql: string; part: IndexPart } {
  const { field, quoted, codec, isNullable } = column
  // Equality is found by the column's own comparison, where it has one.
  const holdsExact = codec.order === 'expression' && !(isLeading && codec.lookup)
  const isCut = dialect.name === 'mysql' && isText(column) && !(isIndexedWhole(column) && fitsMysql(held))
  const words = [holdsExact ? `(${codec.exact(quoted)})` : quoted]
  if (isCut && (column.facts.length ?? Infinity) > indexedPrefix) {
    words.push(`(${indexedPrefix})`)
  }
  if (direction === -1) {
    words.push('desc')
  }
  const placesNulls = dialect.name === 'postgres' && isNullable
  if (placesNulls) {
    words.push(direction === 1 ? 'nulls first' : 'nulls last')
  }
  const isOrdered = holdsExact || codec.order === 'column' || codec.order === 'coarse'
  const hasLowNulls = dialect.name !== 'postgres' || placesNulls
  return { sql: words.join(' '), part: { field, direction, hasLowNulls, isOrdered } }
}

function isText({ facts }: PairedColumn): boolean {
  return /(char|text)$/.test(facts.type)
}

function isIndexedWhole({ facts }: PairedColumn): boolean {
  return !facts.type.endsWith('text')
}

/** Whether MySQL has room in one index for these columns, with a prefix of each long text. A character takes 4 bytes. */
function fitsMysql(columns: readonly PairedColumn[]): boolean {
  const widestOther = 8
  const charactersOf = (column: PairedColumn): number => {
    if (!isText(column)) {
      return widestOther
    }
    return isIndexedWhole(column) ? (column.facts.length ?? Infinity) : indexedPrefix
  }
  return columns.reduce((sum, column) => sum + charactersOf(column), 0) <= longestIndexedText
}

/** The hash keeps names apart where they are cut to the databases' limit. Version 0.1 made 'plain' and 'unique' ones. */
function indexName({ place }: TableContext, columns: readonly string[], variant: string): string {
  const digest = hash('sha256', [place.name, ...columns, variant].join('\n')).slice(0, 8)
  return `${[place.name, ...columns].join('_').replace(/\W/g, '').slice(0, 50)}_${digest}`
}

import type { HasCondition } from '../../query/types'
import type { Bind, Dialect } from './dialects'
import type { Column } from './table'

type Item = HasCondition['value']
type ItemTest = (column: Column, item: Item, bind: Bind) => string

/** `$has` as SQL. A column that holds anything but a list has no items. */
export function itemTest(column: Column, item: Item, dialect: Dialect, bind: Bind): string {
  return itemTests[dialect.name](column, item, bind)
}

const sqlite: ItemTest = ({ ref, select }, item, bind) => {
  const json = select(ref)
  const list = `case when json_valid(${json}) then case json_type(${json}) when 'array' then ${json} end end`
  let isItem = `alula_item.type = '${item === true ? 'true' : 'false'}'`
  if (typeof item !== 'boolean') {
    const types = typeof item === 'string' ? "'text'" : "'integer','real'"
    isItem = `alula_item.type in (${types}) and alula_item.atom = ${bind(item)}`
  }
  return `exists (select 1 from json_each(${list}) alula_item where ${isItem})`
}

const postgres: ItemTest = ({ ref, select, type }, item, bind) => {
  const hasNul = typeof item === 'string' && item.includes('\0')
  // These two are tested as they are, so that a GIN index can serve.
  if (type === 'jsonb' && !hasNul) {
    return `${ref} @> ${bind(JSON.stringify([item]))}::text::jsonb`
  }
  if (type === 'text[]' && typeof item === 'string' && !hasNul) {
    return `${ref} @> array[${bind(item)}::text]`
  }
  const json = select(ref)
  const wanted = asJsonb(`${bind(JSON.stringify([item]))}::text`)
  return `(case when ${json} ~ '^[[:space:]]*[[]' then ${asJsonb(json)} @> ${wanted} else false end)`
}

/**
 * jsonb refuses U+0000, so one such row would fail the whole query. It is swapped for two noncharacters, once each
 * escaped backslash is out of the way.
 */
function asJsonb(json: string): string {
  const unambiguous = String.raw`replace(${json}, E'\\\\', E'\\u005c')`
  return String.raw`replace(${unambiguous}, E'\\u0000', E'\\ufffe\\uffff')::jsonb`
}

const mysql: ItemTest = ({ ref, type }, item, bind) => {
  const text = `convert(${ref} using utf8mb4) collate utf8mb4_bin`
  if (type === 'set') {
    return typeof item === 'string' && !item.includes(',') ? `find_in_set(${bind(item)}, ${text}) > 0` : '1 = 0'
  }
  const contains = `json_type(${text}) = 'ARRAY' and json_contains(${text}, ${bind(JSON.stringify(item))})`
  return `(case when json_valid(${text}) then ${contains} else 0 end)`
}

const itemTests = { sqlite, postgres, mysql }

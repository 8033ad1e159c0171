import type { Fields } from '../../values/records'
import type { Column } from './table'

/**
 * Makes the function that turns a row, as a list in the order of the columns, into a record with no null. It is
 * generated, since V8 caches an assignment to a named property better than one to a computed key. Only the names of the
 * model's fields go into the code.
 */
export function rowReaderOf(columns: readonly Column[]): (row: readonly unknown[]) => Fields {
  const decoders = columns.map((_column, at) => `decode${at}`)
  const steps = columns.map(
    ({ field }, at) => `
      value = row[${at}] === null ? undefined : decode${at}(row[${at}])
      if (value !== undefined) record[${JSON.stringify(field)}] = value`,
  )
  const body = `return (row) => {
    const record = {}
    let value
    ${steps.join('')}
    return record
  }`
  // eslint-disable-next-line @typescript-eslint/no-implied-eval
  const withDecoders = new Function(...decoders, body) as (...all: Column['decode'][]) => ReturnType<typeof rowReaderOf>
  return withDecoders(...columns.map(({ decode }) => decode))
}

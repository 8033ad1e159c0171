// Exact decimals are kept as text, since a number would round them.

const syntax = /^([+-]?)(\d*)(?:\.(\d*))?$/
const longestDecimal = 1000

/**
 * Decimal text as a database writes it: no plus sign, no leading zeros and no `-0`. Trailing zeros stay, since `1.50`
 * is how a price is shown. Gives `undefined` for any other text.
 */
export function parseDecimal(text: string): string | undefined {
  const parts = text.length <= longestDecimal ? syntax.exec(text) : null
  if (!parts) {
    return undefined
  }
  const [, sign, whole = '', fraction = ''] = parts
  if (whole === '' && fraction === '') {
    return undefined
  }
  const minus = sign === '-' && /[1-9]/.test(text) ? '-' : ''
  return minus + (whole.replace(/^0+/, '') || '0') + (fraction === '' ? '' : `.${fraction}`)
}

/** The one text that all spellings of a decimal share: `1.5` for `1.50`. Gives `undefined` for what is no decimal. */
export function canonicalDecimal(value: unknown): string | undefined {
  if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'bigint') {
    return undefined
  }
  const text = parseDecimal(String(value))
  if (!text?.includes('.')) {
    return text
  }
  let end = text.length
  while (text[end - 1] === '0') {
    end--
  }
  return text.slice(0, text[end - 1] === '.' ? end - 1 : end)
}

/**
 * Text whose order by character is the decimal's numeric order, and which is equal for equal decimals. Gives
 * `undefined` for what is no decimal.
 */
export function decimalSortKey(value: unknown): string | undefined {
  const text = canonicalDecimal(value)
  if (text === undefined) {
    return undefined
  }
  const [whole = '', fraction = ''] = text.replace('-', '').split('.')
  // More digits before the point make a larger number, so their count comes first.
  const magnitude = String(whole.length).padStart(4, '0') + whole + fraction
  if (!text.startsWith('-')) {
    return `P${magnitude}`
  }
  // Negative numbers run the other way. The closing `~` is after every digit, which puts -1.5 after -1.55.
  return `N${magnitude.replace(/\d/g, (digit) => String(9 - Number(digit)))}~`
}

/** The exact sum of two decimals that `parseDecimal` gave. It has as many places as the one with more. */
export function addDecimals(first: string, second: string): string {
  const placesOf = (text: string): number => text.split('.')[1]?.length ?? 0
  const places = Math.max(placesOf(first), placesOf(second))
  const scaled = (text: string): bigint => BigInt(text.replace('.', '') + '0'.repeat(places - placesOf(text)))
  const sum = scaled(first) + scaled(second)
  const digits = String(sum < 0n ? -sum : sum).padStart(places + 1, '0')
  const magnitude = places === 0 ? digits : `${digits.slice(0, -places)}.${digits.slice(-places)}`
  return sum < 0n ? `-${magnitude}` : magnitude
}

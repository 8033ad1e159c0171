const iso =
  /^(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?(?:Z|([+-])(\d\d)(?::?(\d\d))?)?)?$/i
const local = /^\d{1,2}[/.-]\d{1,2}[/.-]\d{2,4}\b/
const wanted = 'ISO 8601, such as 2024-01-31 or 2024-01-31T09:30:00Z'

/** The milliseconds that ISO 8601 text stands for, or NaN. Text with no offset is UTC, so every server agrees. */
export function timeOf(text: string): number {
  const parts = iso.exec(text)
  if (!parts) {
    return NaN
  }
  const part = (at: number): number => Number(parts[at] ?? 0)
  const month = part(2) - 1
  const day = new Date(0)
  day.setUTCFullYear(part(1), month, part(3))
  // Date rolls 30 February over into March.
  if (day.getUTCMonth() !== month) {
    return NaN
  }
  if (part(4) > 23 || part(5) > 59 || part(6) > 59 || part(9) > 23 || part(10) > 59) {
    return NaN
  }
  const offset = (part(9) * 60 + part(10)) * (parts[8] === '-' ? -1 : 1)
  const milliseconds = Number((parts[7] ?? '').padEnd(3, '0').slice(0, 3))
  return day.getTime() + ((part(4) * 60 + part(5) - offset) * 60 + part(6)) * 1000 + milliseconds
}

/** The UTC year, month or day that a pattern such as `2024-01%` names. `end` is the first instant after it. */
export function periodOf(pattern: string): { start: Date; end: Date } | undefined {
  const [, year, month, day] = /^(\d{4})(?:-(\d\d)(?:-(\d\d))?)?[-T]?%$/.exec(pattern) ?? []
  const time = year === undefined ? NaN : timeOf(`${year}-${month ?? '01'}-${day ?? '01'}`)
  if (Number.isNaN(time)) {
    return undefined
  }
  const end = new Date(time)
  if (day) {
    end.setUTCDate(end.getUTCDate() + 1)
  } else {
    end.setUTCMonth(end.getUTCMonth() + (month ? 1 : 12))
  }
  return { start: new Date(time), end }
}

/** Why `timeOf` could not read a text, as words that follow a field's name. */
export function whyNoInstant(text: string): string {
  if (iso.test(text)) {
    return 'names a date or time that does not exist'
  }
  if (local.test(text)) {
    return `is an ambiguous date, since day and month may come in either order; use ${wanted}`
  }
  if (iso.test(text.replace(/ (?=[\d:]+$)/, '+'))) {
    return 'has a space before its offset; in a URL, write + as %2B'
  }
  return `must be a date in ${wanted}`
}

const msPerDay = 86_400_000
/** The start of 1 March of the year 0. Counted from a March, each leap day is the last day of its year. */
const firstMarch = -62_162_035_200_000
const yearTenThousand = 253_402_300_800_000
const daysPer400Years = 146_097
const daysPer4Years = 1461

const [quote, dash, colon, dot, letterT, letterZ] = [34, 45, 58, 46, 84, 90]

/** A quotient without its fraction. Both numbers must fit in 31 bits. */
const whole = (dividend: number, divisor: number): number => (dividend / divisor) | 0

/** The character code of one decimal digit: `digit(2024, 100)` is that of '0'. */
const digit = (value: number, place: number): number => 48 + (whole(value, place) % 10)

/** What JSON.stringify gives for a date. The day is worked out here, since each of `Date`'s UTC getters is a call into C++. */
export function dateJson(date: Date): string {
  const time = date.getTime()
  if (!(time >= firstMarch && time < yearTenThousand)) {
    return JSON.stringify(date)
  }
  const days = Math.floor((time - firstMarch) / msPerDay) | 0
  const ms = (time - firstMarch - days * msPerDay) | 0

  // Of four centuries, or four years, only the last has a day more. Counting in quarter days spreads that day evenly.
  const century = whole(days * 4 + 3, daysPer400Years)
  const dayOfCentury = days - whole(century * daysPer400Years, 4)
  const yearOfCentury = whole(dayOfCentury * 4 + 3, daysPer4Years)
  const daysSinceMarch = dayOfCentury - whole(yearOfCentury * daysPer4Years, 4)
  // From March on, the months' lengths repeat every five months, which have 153 days.
  const monthsSinceMarch = whole(daysSinceMarch * 5 + 2, 153)
  const day = daysSinceMarch - whole(monthsSinceMarch * 153 + 2, 5) + 1
  const month = ((monthsSinceMarch + 2) % 12) + 1
  const year = century * 100 + yearOfCentury + (month <= 2 ? 1 : 0)

  const hour = whole(ms, 3_600_000)
  const minute = whole(ms, 60_000) % 60
  const second = whole(ms, 1000) % 60
  // One call gives a flat string, where concatenation would leave V8 pieces to join later.
  // prettier-ignore
  return String.fromCharCode(
    quote, digit(year, 1000), digit(year, 100), digit(year, 10), digit(year, 1),
    dash, digit(month, 10), digit(month, 1), dash, digit(day, 10), digit(day, 1),
    letterT, digit(hour, 10), digit(hour, 1), colon, digit(minute, 10), digit(minute, 1), colon, digit(second, 10), digit(second, 1),
    dot, digit(ms, 100), digit(ms, 10), digit(ms, 1), letterZ, quote,
  )
}

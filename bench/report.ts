import type { Figure, Spread } from './measure'

export function number(value: number): string {
  const hasTwoDecimals = value === 0 || (value >= 0.01 && value < 10)
  return value.toLocaleString(
    'en',
    hasTwoDecimals
      ? { minimumFractionDigits: 2, maximumFractionDigits: 2 }
      : { maximumSignificantDigits: value < 1 ? 1 : 3 },
  )
}

export function range([median, low, high]: Spread, unit = ''): string {
  return `${number(median)}${unit} (${number(low)}–${number(high)})`
}

export function table(rows: string[][]): string {
  return [rows[0], rows[0].map(() => '--'), ...rows.slice(1)].map((cells) => `| ${cells.join(' | ')} |`).join('\n')
}

export const speedHeading = ['Load', 'Against', 'Alula', 'Ratio', 'Others', 'p99 in ms: theirs, ours']

export function speedRow(load: string, [baseline, alula, ...others]: Figure[]): string[] {
  return [
    load,
    `${baseline.name} ${number(baseline.rate[0])}`,
    number(alula.rate[0]),
    range(alula.ratio),
    others.map(({ name, ratio }) => `${name} ${number(ratio[0])}`).join('; '),
    baseline.p99 === undefined ? '' : `${number(baseline.p99)}, ${number(alula.p99!)}`,
  ]
}

/** Bars in two columns. Each load has its own scale, and a thin line marks the lowest and the highest round. */
export function chart(results: [string, Figure[]][]): string {
  const [columnWidth, labelWidth, barWidth, rowHeight] = [450, 140, 230, 19]
  const bottoms = [44, 44]
  const marks = results.flatMap(([load, figures]) => {
    const column = bottoms[0] <= bottoms[1] ? 0 : 1
    const [left, top] = [16 + column * columnWidth, bottoms[column]]
    const scale = barWidth / Math.max(...figures.map(({ ratio }) => ratio[2]))
    const x = (ratio: number): string => (left + labelWidth + ratio * scale).toFixed(1)
    bottoms[column] += 34 + figures.length * rowHeight
    return [
      `<text x="${left}" y="${top + 12}" font-weight="bold">${load}</text>`,
      ...figures.flatMap(({ name, ratio: [median, low, high] }, at) => {
        const y = top + 20 + at * rowHeight
        return [
          `<text x="${left}" y="${y + 11}">${name}</text>`,
          `<path d="M${x(0)} ${y + 7}H${x(median)}" stroke="${name.startsWith('Alula') ? '#2f5bd7' : '#b9bfca'}" stroke-width="14"/>`,
          `<path d="M${x(low)} ${y + 7}H${x(high)}" stroke="#14161a"/>`,
          `<text x="${x(high)}" dx="6" y="${y + 11}">${number(median)}</text>`,
        ]
      }),
    ]
  })
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${columnWidth * 2} ${Math.max(...bottoms)}" font-family="sans-serif" font-size="12">
<rect width="100%" height="100%" fill="#fff"/>
<text x="16" y="26" font-size="14">Speed, relative to the first bar of each load. Longer is better.</text>
${marks.join('\n')}
</svg>
`
}

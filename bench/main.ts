// npm run bench [PATTERN] runs the loads whose names match. A whole run rewrites the figures and the chart in the manual.
import { readFileSync, writeFileSync } from 'node:fs'
import { cpus } from 'node:os'
import { join } from 'node:path'
import { probes } from './growth'
import { roundMs, rounds, type Figure } from './measure'
import { chart, speedHeading, speedRow, table } from './report'
import { races } from './speed'

async function runAll<Result>(
  all: Record<string, () => Promise<Result>>,
  describe: (name: string, result: Result) => string[],
): Promise<[string, Result][]> {
  const results: [string, Result][] = []
  for (const [name, run] of Object.entries(all)) {
    if (!new RegExp(process.argv[2] ?? '', 'i').test(name)) {
      continue
    }
    const result = await run()
    console.log(describe(name, result).join(' | '))
    results.push([name, result])
  }
  return results
}

async function main(): Promise<void> {
  if (!process.env.POSTGRES_URL) {
    console.log('Set POSTGRES_URL for the loads on PostgreSQL.')
  }
  console.log(speedHeading.join(' | '))
  const speed = await runAll<Figure[]>(races, speedRow)
  const growth = await runAll(probes, (name, result) => [name, result])
  if (process.argv[2] || !process.env.POSTGRES_URL) {
    return
  }

  const docs = join(__dirname, '../../docs')
  const figures = [
    `${cpus().length} cores of ${cpus()[0].model}, Node ${process.versions.node}, ${rounds} rounds of ${roundMs / 1000} s.`,
    table([speedHeading, ...speed.map(([name, result]) => speedRow(name, result))]),
    table([['Growth and memory', 'Measured'], ...growth]),
  ]
  const page = readFileSync(join(docs, 'performance.md'), 'utf8')
  writeFileSync(
    join(docs, 'performance.md'),
    page.replace(/(?<=<!-- figures -->).*(?=<!-- end -->)/s, () => `\n\n${figures.join('\n\n')}\n\n`),
  )
  writeFileSync(join(docs, 'performance.svg'), chart(speed))
}

void main()

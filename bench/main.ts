// npm run bench [PATTERN] runs the loads whose names match. A whole run rewrites the figures in the manual and the README.
import { readFileSync, writeFileSync } from 'node:fs'
import { cpus } from 'node:os'
import { join } from 'node:path'
import { format, resolveConfig } from 'prettier'
import { probes } from './growth'
import { headline } from './headline'
import { roundMs, rounds, type Figure } from './measure'
import { chart, speedHeading, speedRow, table } from './report'
import { cleanUpSignedIn, signedInRaces } from './signed-in/races'
import { races } from './speed'

const root = join(__dirname, '../..')
const { POSTGRES_URL, ONLY_TWO } = process.env
const pattern = process.argv[2] ?? ''

async function runAll<Result>(
  all: Record<string, () => Promise<Result>>,
  describe: (name: string, result: Result) => string[],
): Promise<[string, Result][]> {
  const results: [string, Result][] = []
  for (const [name, run] of Object.entries(all)) {
    if (!new RegExp(pattern, 'i').test(name)) {
      continue
    }
    const result = await run()
    console.log(describe(name, result).join(' | '))
    results.push([name, result])
  }
  return results
}

/** Replaces what stands between `<!-- name -->` and the next `<!-- end -->` in a page. */
async function fillIn(page: string, parts: Record<string, string>): Promise<void> {
  const filepath = join(root, page)
  let text = readFileSync(filepath, 'utf8')
  for (const [name, part] of Object.entries(parts)) {
    text = text.replace(new RegExp(`(?<=<!-- ${name} -->).*?(?=<!-- end -->)`, 's'), () => `\n\n${part}\n\n`)
  }
  writeFileSync(filepath, await format(text, { ...(await resolveConfig(filepath)), filepath }))
}

function speedTable(results: [string, Figure[]][]): string {
  return table([speedHeading, ...results.map(([name, figures]) => speedRow(name, figures))])
}

async function main(): Promise<void> {
  if (!POSTGRES_URL) {
    console.log('Set POSTGRES_URL for the loads on PostgreSQL.')
  }
  console.log(speedHeading.join(' | '))
  const signedIn = POSTGRES_URL
    ? await runAll(signedInRaces(POSTGRES_URL), speedRow).finally(() => cleanUpSignedIn(POSTGRES_URL))
    : []
  const speed = await runAll(races, speedRow)
  const growth = await runAll(probes, (name, result) => [name, result])
  if (pattern || ONLY_TWO || !POSTGRES_URL) {
    return
  }

  await fillIn('docs/performance.md', {
    machine: `The figures are from ${cpus().length} cores of ${cpus()[0].model} with Node ${process.versions.node}, in ${rounds} rounds of ${roundMs / 1000} s.`,
    'signed in': speedTable(signedIn),
    speed: speedTable(speed),
    growth: table([['Growth and memory', 'Measured'], ...growth]),
  })
  writeFileSync(join(root, 'docs/performance.svg'), chart([...signedIn, ...speed]))
  await fillIn('README.md', { figures: headline(new Map([...signedIn, ...speed])) })
}

void main()

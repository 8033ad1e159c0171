import { spawnSync } from 'node:child_process'
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'

const pages = [
  'README.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => join('docs', name)),
]
const textOf = (file: string) => readFileSync(file, 'utf8')

test('the examples in the manual, the samples and the type tests compile', () => {
  const folder = mkdtempSync('.examples-')
  try {
    const blocks = pages.flatMap((page) =>
      [...textOf(page).matchAll(/^```ts\n(.*?)^```/gms)].map(([, code], at) => [`${basename(page)}.${at}.mts`, code]),
    )
    for (const [name, code] of blocks) {
      writeFileSync(join(folder, name!), code!)
    }
    writeFileSync(
      join(folder, 'tsconfig.json'),
      JSON.stringify({ extends: '../tsconfig.json', include: ['*.mts', '../samples', '../test/types'] }),
    )
    const { stdout, status } = spawnSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', folder], {
      encoding: 'utf8',
    })
    expect([stdout, status, blocks.length > 20]).toEqual(['', 0, true])
  } finally {
    rmSync(folder, { recursive: true })
  }
}, 180_000)

test('the manual lists exactly the codes of wiring mistakes', async () => {
  const files = (readdirSync('src', { recursive: true }) as string[]).filter((file) => basename(file) === 'mistakes.ts')
  const keys = (await Promise.all(files.map((file) => import(`../../src/${file}`)))).flatMap(({ mistakes }) =>
    Object.keys(mistakes),
  )
  const codes = keys.map((key) => `ALULA_${key.replace(/[A-Z]/g, '_$&').toUpperCase()}`)
  expect(
    textOf('docs/errors.md')
      .match(/ALULA_\w+/g)!
      .sort(),
  ).toEqual(codes.sort())
})

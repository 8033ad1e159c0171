import { spawnSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { basename } from 'node:path'

const textOf = (file: string) => readFileSync(file, 'utf8')

test('the examples in the manual, the samples and the type tests compile', () => {
  // The compiler is several times slower inside jest's sandbox.
  const { stdout, stderr, status } = spawnSync(process.execPath, ['test/docs/compile.mjs'], { encoding: 'utf8' })
  expect([stderr, status]).toEqual(['', 0])
  expect(parseInt(stdout)).toBeGreaterThan(20)
}, 300_000)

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

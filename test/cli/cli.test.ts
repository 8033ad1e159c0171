import { spawnSync } from 'node:child_process'
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { version } from '../../package.json'
import { scratchFolder } from '../support/processes'
import { atEnd } from '../support/serve'

const alula = (...args: string[]) =>
  spawnSync(process.execPath, ['--import', 'tsx', 'src/cli/main.ts', ...args], {
    encoding: 'utf8',
    env: { ...process.env, SECRET: 's'.repeat(32), DATABASE_URL: 'sqlite::memory:' },
  })

function entry(code: string) {
  const folder = mkdtempSync('.examples-')
  atEnd(() => rmSync(folder, { recursive: true }))
  const file = join(folder, 'entry.ts')
  writeFileSync(
    file,
    `const { createApp } = require('../src')\nconst make = () => createApp().use('/things', { create() {}, setup: () => process.exit(9) })\n${code}`,
  )
  return file
}

test('--help and --version', () => {
  expect(alula('--help')).toMatchObject({ status: 0, stdout: expect.stringContaining('alula routes ENTRY') })
  expect(alula('--version')).toMatchObject({ status: 0, stdout: `${version}\n` })
})

test.each([[['make']], [['new']], [['routes', 'missing.ts']], [['routes', 'a', '--from', 'b']], [['--what']]])(
  '%j fails in one line',
  (args) => {
    expect(alula(...args)).toMatchObject({ status: 1, stdout: '', stderr: expect.stringMatching(/^.+\n$/) })
  },
)

test('routes marks what strangers may do in the starter', () => {
  const { stdout } = alula('routes', 'samples/starter/src/main.ts')
  expect(stdout).toContain('POST /users  ! strangers may write')
  expect(stdout).toContain(
    'POST /todos\n            rule owner(userId) > model Todo > before stamp > TodoService.create()\n',
  )
  expect(stdout).not.toContain('hear')
})

test.each([
  'export const app = make()',
  'export default make',
  'setTimeout(async () => { console.log("noise"); await make().listen(1) }, 50); setInterval(() => {}, 1000)',
])('routes --json finds the app of `%s`, and starts nothing', (code) => {
  const { stdout, status } = alula('routes', entry(code), '--json')
  expect([status, JSON.parse(stdout).services]).toMatchObject([0, [{ path: 'things', strangersMayHear: 'yes' }]])
})

test('routes says so where an entry has no app, or a wiring mistake', () => {
  expect(alula('routes', entry(''))).toMatchObject({ status: 1, stderr: expect.stringContaining('makes no app') })
  expect(alula('routes', entry("make().all('/x', [() => true]).listen(0)")).stderr).toMatch(
    /^.*ALULA_IDLE_MIDDLEWARE.\n$/,
  )
})

test('new refuses a folder that is not empty, and a source that is not there', () => {
  const folder = scratchFolder()
  writeFileSync(join(folder, '.mine'), '')
  expect(alula('new', folder)).toMatchObject({ status: 1, stderr: expect.stringContaining('not an empty folder') })
  expect(alula('new', join(folder, 'app'), '--from', 'missing.tgz').status).toBe(1)
  expect(readdirSync(folder)).toEqual(['.mine'])
})

test('new takes Alula from a git URL or a tarball, and gives each project a secret of its own', () => {
  const folder = scratchFolder()
  writeFileSync(join(folder, 'given.tgz'), 'packed')
  alula('new', join(folder, 'My App'), '--no-install', '--from', 'https://example.com/alula.git#main')
  alula('new', join(folder, 'other'), '--no-install', '--from', join(folder, 'given.tgz'))
  const read = (file: string) => readFileSync(join(folder, file), 'utf8')
  expect(JSON.parse(read('My App/package.json'))).toMatchObject({
    name: 'my-app',
    dependencies: { alula: 'git+https://example.com/alula.git#main' },
  })
  expect([JSON.parse(read('other/package.json')).dependencies.alula, read('other/vendor/alula.tgz')]).toEqual([
    'file:vendor/alula.tgz',
    'packed',
  ])
  expect(read('other/.env')).not.toBe(read('My App/.env'))
})

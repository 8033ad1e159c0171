// Installs the package outside the checkout, from a tarball and from git, and runs an example in every module set-up.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { copyFileSync, existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'

const root = resolve(import.meta.dirname, '../..')
const scratch = mkdtempSync(join(tmpdir(), 'alula-package-'))
const run = (cwd, command, ...args) => execFileSync(command, args, { cwd, encoding: 'utf8' })
const tool = (name) => join(root, 'node_modules/.bin', name)

function check(name, source) {
  const project = join(scratch, name)
  mkdirSync(project)
  writeFileSync(join(project, 'package.json'), '{ "type": "commonjs" }')
  run(project, 'npm', 'install', source)
  for (const file of ['example.ts', 'example.mts'])
    copyFileSync(join(import.meta.dirname, 'example.ts'), join(project, file))
  const compilerOptions = {
    module: 'nodenext',
    target: 'es2022',
    strict: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    types: ['node'],
  }
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions }))
  execFileSync(tool('tsc'), { cwd: project, stdio: 'inherit' })
  for (const [command, file] of [
    ['node', 'example.js'],
    ['node', 'example.mjs'],
    [tool('tsx'), 'example.ts'],
    [tool('tsx'), 'example.mts'],
  ]) {
    assert.equal(run(project, command, file), 'hello now\n201 403\n')
    console.log(`ok: ${file} from ${name}`)
  }
  for (const peer of [
    'kysely',
    'better-sqlite3',
    'pg',
    'mysql2',
    'mongodb',
    'socket.io',
    'primus',
    'graphql',
    'express',
  ]) {
    assert.ok(!existsSync(join(project, 'node_modules', peer)), `${peer} was installed`)
  }
  for (const entry of ['sql', 'mongo', 'socketio', 'primus', 'graphql', 'auth']) {
    assert.match(
      run(project, 'node', '-e', `try { require('alula/${entry}') } catch (error) { console.log(error.message) }`),
      /Run: npm install/,
    )
  }
}

try {
  run(root, 'npm', 'pack', '--pack-destination', scratch)
  check('a tarball', join(scratch, readdirSync(scratch)[0]))
  if (!process.argv.includes('--pack-only'))
    check('git', `git+${pathToFileURL(root)}#${run(root, 'git', 'rev-parse', 'HEAD').trim()}`)
} finally {
  rmSync(scratch, { recursive: true, force: true })
}

// Uses the package as a user would, outside the checkout: from a tarball and from git, in every module set-up, and in a new project.
import assert from 'node:assert/strict'
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import {
  appendFileSync,
  copyFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'

const root = resolve(import.meta.dirname, '../..')
const scratch = mkdtempSync(join(tmpdir(), 'alula-package-'))
const run = (cwd, command, ...args) => execFileSync(command, args, { cwd, encoding: 'utf8' })
const tool = (name) => join(root, 'node_modules/.bin', name)

/** A program that declares `Register` compiles against the published types, in both module systems. */
function checkRegisteredTypes(project, compilerOptions) {
  for (const type of ['commonjs', 'module']) {
    const folder = join(project, `registered-${type}`)
    cpSync(join(root, 'test/types/registered'), folder, { recursive: true })
    writeFileSync(join(folder, 'package.json'), JSON.stringify({ type }))
    const options = { ...compilerOptions, noEmit: true, skipLibCheck: true }
    writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions: options }))
    execFileSync(tool('tsc'), { cwd: folder, stdio: 'inherit' })
  }
}

function check(name, source) {
  const project = join(scratch, name)
  mkdirSync(project)
  writeFileSync(join(project, 'package.json'), '{ "type": "commonjs" }')
  run(project, 'npm', 'install', source)
  for (const file of ['example.ts', 'example.mts']) {
    copyFileSync(join(import.meta.dirname, 'example.ts'), join(project, file))
  }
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
  checkRegisteredTypes(project, compilerOptions)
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
    'ioredis',
    '@fastify/multipart',
    '@aws-sdk/client-s3',
    'swagger-ui-dist',
    'react',
  ]) {
    assert.ok(!existsSync(join(project, 'node_modules', peer)), `${peer} was installed`)
  }
  for (const entry of ['sql', 'mongo', 'socketio', 'primus', 'graphql', 'auth', 'files', 'openapi']) {
    assert.match(
      run(project, 'node', '-e', `try { require('alula/${entry}') } catch (error) { console.log(error.message) }`),
      /Run: npm install/,
    )
  }
  run(project, 'node', '-e', "require('alula/testing'); require('alula/client')")
  run(
    project,
    'node',
    '--conditions=browser',
    '--input-type=module',
    '-e',
    "import { createClient } from 'alula/client'",
  )
  return project
}

function checkReact(project) {
  run(project, 'npm', 'install', 'react@18', 'react-dom@18')
  const page = `
    import { createClient } from 'alula/client'
    import { useLive } from 'alula/react'
    import { createElement } from 'react'
    import { renderToString } from 'react-dom/server'
    const client = createClient({ url: 'http://127.0.0.1', transport: 'rest' })
    console.log(renderToString(createElement(() => useLive(client, 'todos', {}).status)))`
  writeFileSync(join(project, 'page.mjs'), page)
  assert.equal(run(project, 'node', 'page.mjs'), 'loading\n')
  const bundle = run(project, tool('esbuild'), 'page.mjs', '--bundle', '--external:react', '--external:react-dom')
  const bundled = new Set(bundle.match(/(?<=\/\/ node_modules\/)\S+/g))
  assert.deepEqual(
    [...bundled].filter((file) => !file.startsWith('alula/dist/react/')),
    ['alula/dist/client/browser.mjs'],
  )
  console.log('ok: alula/react on React 18, and bundled with one copy of the client')
}

async function checkStarter(installed) {
  const project = join(scratch, 'starter')
  run(installed, 'npx', '--no', 'alula', 'new', project)
  run(project, 'npm', 'test')
  assert.match(run(project, 'npm', 'run', 'routes'), /POST \/users {2}! strangers may write/)
  for (const [script, starts] of [
    ['dev', 2],
    ['start', 1],
  ]) {
    // In a group of its own, so that the signal reaches the server behind npm.
    const child = spawn('npm', ['run', script], {
      cwd: project,
      env: { ...process.env, PORT: '0' },
      detached: true,
      stdio: ['ignore', 'pipe', 'inherit'],
    })
    const stop = () => process.kill(-child.pid, 'SIGTERM')
    const [exited, deadline] = [once(child, 'exit'), setTimeout(stop, 120_000)]
    let served = 0
    try {
      for await (const output of child.stdout) {
        const [url] = /http:\S+\/docs/.exec(output) ?? []
        if (!url) {
          continue
        }
        assert.equal((await fetch(url)).status, 200)
        if (++served === starts) {
          break
        }
        appendFileSync(join(project, 'src/todos.ts'), '\n')
      }
    } finally {
      clearTimeout(deadline)
      if (child.exitCode === null && child.signalCode === null) {
        stop()
      }
      await exited
    }
    assert.equal(served, starts)
    console.log(`ok: npm run ${script} in a new project`)
  }
}

try {
  run(root, 'npm', 'pack', '--pack-destination', scratch)
  const tarball = join(scratch, readdirSync(scratch)[0])
  execFileSync(tool('publint'), ['run', tarball, '--strict'], { stdio: 'inherit' })
  execFileSync(tool('attw'), [tarball, '--format', 'table-flipped'], { stdio: 'inherit' })
  const installed = check('a tarball', tarball)
  checkReact(installed)
  await checkStarter(installed)
  if (!process.argv.includes('--pack-only')) {
    check('git', `git+${pathToFileURL(root)}#${run(root, 'git', 'rev-parse', 'HEAD').trim()}`)
  }
} finally {
  rmSync(scratch, { recursive: true, force: true })
}

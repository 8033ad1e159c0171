import { execFileSync } from 'node:child_process'
import { cpSync, mkdirSync, readFileSync, realpathSync, symlinkSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { buildSync } from 'esbuild'
import { io } from 'socket.io-client'
import { launch, scratchFolder } from '../support/processes'
import { atEnd } from '../support/serve'
import { onEveryDatabase } from '../support/stores'

const root = join(__dirname, '../..')
const printedUrl = /http:\/\/127\.0\.0\.1:\d+(?= )/

/** Bundles a program into one minified file, alone in a new folder. */
function bundle(project: string, program: string, keepNames = false) {
  const outfile = join(scratchFolder(), 'server.js')
  const entryPoints = [join(project, 'test/package/bundled', program)]
  buildSync({ entryPoints, outfile, bundle: true, minify: true, keepNames, platform: 'node', logLevel: 'silent' })
  return outfile
}

function install(folder: string, names: string[]) {
  for (const name of names) {
    const link = join(folder, 'node_modules', name)
    mkdirSync(dirname(link), { recursive: true })
    symlinkSync(realpathSync(join(root, 'node_modules', name)), link)
  }
}

onEveryDatabase('a minified bundle', ({ url: databaseUrl, table }) => {
  test('serves with no node_modules but a native addon', async () => {
    const file = bundle(root, 'everything.ts')
    const folder = dirname(file)
    install(folder, databaseUrl.startsWith('sqlite') ? ['better-sqlite3'] : [])
    const env = { DATABASE_URL: databaseUrl, TABLE: table(), NODE_PATH: '' }
    const { found: url } = await launch(process.execPath, [file], printedUrl, env, { cwd: folder })
    const post = (path: string, body: object) =>
      fetch(url + path, { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) })
    const user = { email: 'a@example.com', password: 'long enough' }

    const created = await post('/users', user)
    expect([await created.json(), created.headers.get('x-express')]).toEqual([
      { id: expect.any(String), email: user.email },
      'ran',
    ])
    expect(await (await post('/users', user)).json()).toMatchObject({ name: 'Conflict', errors: [{ path: 'email' }] })
    expect(await (await post('/authentication', { strategy: 'local', ...user })).json()).toHaveProperty('accessToken')
    expect(await (await fetch(`${url}/places/1`)).json()).toMatchObject({ name: 'NotFound', className: 'not-found' })
    expect(await (await fetch(`${url}/openapi.json`)).json()).toHaveProperty(['paths', '/users'])
    expect(await (await post('/graphql', { query: '{ users { data { email } } }' })).json()).toEqual({
      data: { users: { data: [{ email: user.email }] } },
    })
    const socket = io(url, { transports: ['websocket'] })
    atEnd(() => socket.close())
    const found = await new Promise((resolve) =>
      socket.emit('find', 'users', {}, (_: unknown, rows: unknown) => resolve(rows)),
    )
    expect(found).toMatchObject([{ email: user.email }])
  })
})

test('with --keep-names, the types of GraphQL and OpenAPI are still named after the models', async () => {
  const file = bundle(root, 'everything.ts', true)
  install(dirname(file), ['better-sqlite3'])
  const env = { DATABASE_URL: 'sqlite::memory:', TABLE: 'users', REDIS_URL: '' }
  const { found: url } = await launch(process.execPath, [file], printedUrl, env)
  expect(await (await fetch(`${url}/openapi.json`)).json()).toHaveProperty('components.schemas.User')
  const answer = await fetch(`${url}/graphql?query={users{__typename}}`)
  expect(await answer.json()).toEqual({ data: { users: { __typename: 'UserPage' } } })
})

test('a missing peer does not break the bundle, and is still named with its cure', () => {
  const project = scratchFolder()
  for (const path of ['src', 'test/package/bundled', 'tsconfig.json', 'package.json']) {
    cpSync(join(root, path), join(project, path), { recursive: true })
  }
  const { dependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
  install(project, [...Object.keys(dependencies), 'kysely'])
  const output = execFileSync(process.execPath, [bundle(project, 'missing-peers.ts')], { env: {}, encoding: 'utf8' })
  const messages: [string, string][] = JSON.parse(output)
  expect(messages).toHaveLength(12)
  for (const [peer, message] of messages) {
    expect(message).toContain(`needs the package '${peer}'. Run: npm install`)
  }
})

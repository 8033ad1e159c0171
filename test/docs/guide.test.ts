import { spawnSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createClient } from 'alula/client'
import { Client } from 'pg'
import ts from 'typescript'
import { browse, needsChromium } from '../support/browser'
import { needs } from '../support/needs'
import { freePort } from '../support/processes'
import { atEnd, eventually } from '../support/serve'
import { buildAlula } from './guide-packages'
import { Reader } from './guide-reader'

const page = readFileSync('docs/guide.md', 'utf8')
const sections = page.split(/^## /m).map((text) => ({ title: text.split('\n')[0]!, text }))
const steps = sections.filter(({ title }) => /^\d+\. /.test(title))
const deploy = steps.at(-1)!

test('every code block is in a step, so that it is run', () => {
  const others = sections.filter((section) => !steps.includes(section))
  expect(others.filter(({ text }) => text.includes('```'))).toEqual([])
  expect(page).not.toMatch(/^ +```/m)
})

const parsedFiles = new Map<string, ts.SourceFile | undefined>()

/** What `tsc` would report, and each cast. The packages' types are parsed once for all steps. */
function typeFaultsIn(project: string) {
  const { config } = ts.readConfigFile(join(project, 'tsconfig.json'), ts.sys.readFile)
  const { fileNames, options } = ts.parseJsonConfigFileContent(config, ts.sys, project)
  const host = ts.createCompilerHost(options)
  const parse = host.getSourceFile
  host.getCurrentDirectory = () => project
  host.getSourceFile = (name, ...rest) => {
    if (fileNames.includes(name) || !parsedFiles.has(name)) {
      parsedFiles.set(name, parse(name, ...rest))
    }
    return parsedFiles.get(name)
  }
  const program = ts.createProgram(fileNames, options, host)
  const faults = ts.getPreEmitDiagnostics(program).map((fault) => ts.formatDiagnostic(fault, host))

  function findCasts(node: ts.Node) {
    if (ts.isAssertionExpression(node) || ts.isNonNullExpression(node) || node.kind === ts.SyntaxKind.AnyKeyword) {
      faults.push(`A cast: ${node.getText()}`)
    }
    node.forEachChild(findCasts)
  }
  fileNames.forEach((name) => findCasts(program.getSourceFile(name)!))
  return faults
}

async function emptyDatabase(serverUrl: string) {
  const name = `guide_${randomBytes(6).toString('hex')}`
  const admin = new Client(serverUrl)
  await admin.connect()
  atEnd(() => admin.query(`drop database if exists ${name} with (force)`).finally(() => admin.end()))
  await admin.query(`create database ${name}`)
  return Object.assign(new URL(serverUrl), { pathname: name }).href
}

/** The guide says that its lock makes `book` safe. Four parties of six race for the ten places of its last walk. */
async function expectOneWinner(ports: number[]) {
  const clients = [...ports, ...ports].map((port) =>
    createClient({ url: `http://127.0.0.1:${port}`, transport: 'rest' }),
  )
  for (const [at, client] of clients.entries()) {
    const credentials = { email: `walker${at}@example.com`, password: 'long-enough' }
    await client.service('users').create({ name: 'Walker', ...credentials })
    await client.login(credentials)
  }
  const book = (client: any) => client.service('walks').book({ people: 6 }, { route: { id: 1 } })
  const tries = await Promise.allSettled(clients.map(book))
  const refusals = tries.filter((outcome) => outcome.status === 'rejected').map(({ reason }) => reason.message)
  expect(refusals).toEqual(Array(3).fill('Only 4 places are left'))
}

// Each step goes on from the one before it, so these tests run in order, and not alone.
needs('bash and curl', spawnSync('bash', ['-c', 'curl --version']).status === 0)('the guide', () => {
  let scratch: string
  let reader: Reader
  let hasFailed = false
  const ports = new Map<string, number>()

  beforeAll(async () => {
    scratch = mkdtempSync(join(tmpdir(), 'alula-guide-'))
    reader = new Reader(scratch, join(scratch, 'built'))
    buildAlula(join(scratch, 'built'))
    ports.set('3030', await freePort()).set('3031', await freePort())
  }, 180_000)

  afterEach(() => reader.closeTerminals())

  afterAll(async () => {
    await reader.stopDevServer()
    rmSync(scratch, { recursive: true })
  })

  async function follow(text: string) {
    if (hasFailed) {
      throw new Error('An earlier step failed')
    }
    hasFailed = true
    await reader.follow(text.replace(/\b303[01]\b/g, (port) => String(ports.get(port))))
    expect(typeFaultsIn(reader.folder)).toEqual([])
    hasFailed = false
  }

  test.each(steps.slice(0, -1))('step $title', ({ text }) => follow(text), 120_000)

  needsChromium('in a browser', () => {
    test('the React page follows a change', async () => {
      const { tab, problems } = await browse()
      await reader.resumeDevServer()
      const walks = await tab(`http://127.0.0.1:${ports.get('3030')}`)
      const shows = (text: string) =>
        eventually(async () => expect(await walks.locator('li').allTextContents()).toContain(text), 20_000)
      await shows('Coast path with Ann: 5 places left')
      const cancel = `curl -s -X POST 127.0.0.1:3030/walks/3/cancel -H "Authorization: Bearer $BO"`
      await follow(`\n\n\`\`\`console\n$ ${cancel}\n…\n\`\`\``)
      await shows('Coast path with Ann: 8 places left')
      expect(problems).toEqual([])
    }, 90_000)
  })

  needs('POSTGRES_URL')('on PostgreSQL', () => {
    test(`step ${deploy.title}`, async () => {
      await reader.stopDevServer()
      const url = await emptyDatabase(process.env.POSTGRES_URL!)
      await follow(deploy.text.replace(/DATABASE_URL=postgres:\S+/, () => `DATABASE_URL='${url}'`))
      await expectOneWinner([...ports.values()])
    }, 120_000)
  })
})

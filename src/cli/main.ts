#!/usr/bin/env node
import { parseArgs } from 'node:util'
import { loadApp } from './load-app'
import { migrate } from './migrate'
import { createProject } from './new-project'
import { manifest, UsageError } from './own-package'
import { routesTable } from './routes-table'

const help = `Usage:
  alula new DIR [--from SOURCE] [--no-install]
      Makes a project with log-in, a model, a service, a hook, SQLite and a test.
      SOURCE is a tarball or a git URL of Alula. Default: a copy of the Alula that is running.

  alula routes ENTRY [--json]
      Lists each service's routes and steps, and marks what strangers may write or hear.
      ENTRY is a file that exports an app, exports a function that makes one, or starts one.

  alula migrate ENTRY [--dry-run]
      Makes the changes to SQL tables that the app's start would make, and prints their SQL.
      With --dry-run it only prints the SQL.

  alula --help | --version
`

const options = {
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
  json: { type: 'boolean' },
  from: { type: 'string' },
  'no-install': { type: 'boolean' },
  'dry-run': { type: 'boolean' },
} as const

/** What each command takes. */
const commands = new Map([
  ['new', { argument: 'DIR', options: ['from', 'no-install'] }],
  ['routes', { argument: 'ENTRY', options: ['json'] }],
  ['migrate', { argument: 'ENTRY', options: ['dry-run'] }],
])

/** Runs a command, and gives what it has to say. */
async function run(args: string[]): Promise<string> {
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true })
  const [command = '', target, ...rest] = positionals
  if (values.version) {
    return `${manifest.version}\n`
  }
  if (values.help || args.length === 0) {
    return help
  }
  const takes = commands.get(command)
  if (!takes) {
    throw new UsageError(`Give the command new, routes or migrate. See: alula --help`)
  }
  if (!target || rest.length > 0) {
    throw new UsageError(`alula ${command} takes one ${takes.argument}. See: alula --help`)
  }
  const stray = Object.keys(values).find((name) => !takes.options.includes(name))
  if (stray) {
    throw new UsageError(`alula ${command} has no option --${stray}`)
  }
  if (command === 'new') {
    return createProject(target, values.from, !values['no-install'])
  }
  if (command === 'migrate') {
    return migrate(target, values['dry-run'] === true)
  }
  const { app } = await loadApp(target)
  const description = app.describe()
  return values.json ? `${JSON.stringify(description, null, 2)}\n` : routesTable(description)
}

// Whatever the entry prints goes to standard error, and whatever it left open does not keep the command running.
const print = process.stdout.write.bind(process.stdout)
process.stdout.write = process.stderr.write.bind(process.stderr)
run(process.argv.slice(2)).then(
  (text) => print(text, () => process.exit(0)),
  (error: Error & { code?: unknown }) => {
    const isExplained = error instanceof UsageError || /^(ALULA_|ERR_PARSE_ARGS)/.test(String(error.code))
    console.error(isExplained ? error.message : error)
    process.exit(1)
  },
)

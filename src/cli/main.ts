#!/usr/bin/env node
import { parseArgs } from 'node:util'
import { loadApp } from './load-app'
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

  alula --help | --version
`

const options = {
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
  json: { type: 'boolean' },
  from: { type: 'string' },
  'no-install': { type: 'boolean' },
} as const

/** Runs a command, and gives what it has to say. */
async function run(args: string[]): Promise<string> {
  const { values, positionals } = parseArgs({ args, options, allowPositionals: true })
  const [command, target, ...rest] = positionals
  if (values.version) {
    return `${manifest.version}\n`
  }
  if (values.help || args.length === 0) {
    return help
  }
  if (command !== 'new' && command !== 'routes') {
    throw new UsageError(`Give the command new or routes. See: alula --help`)
  }
  if (!target || rest.length > 0) {
    throw new UsageError(`alula ${command} takes one ${command === 'new' ? 'DIR' : 'ENTRY'}. See: alula --help`)
  }
  const stray = Object.keys(values).find((name) => (name === 'json') !== (command === 'routes'))
  if (stray) {
    throw new UsageError(`alula ${command} has no option --${stray}`)
  }
  if (command === 'new') {
    return createProject(target, values.from, !values['no-install'])
  }
  const description = (await loadApp(target)).describe()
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

import { subscribe } from 'node:diagnostics_channel'
import { existsSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { App } from '../app/app'
import { isClass } from '../values/records'
import { UsageError } from './own-package'

/** How long an entry that exports no app may take to start one. */
const startTimeoutMs = 10_000

/** What an entry made. */
interface Loaded {
  /** The app that it exports or starts. */
  readonly app: App
  /** All the apps that it made, nested ones too. */
  readonly apps: readonly App[]
}

/** Runs a file as far as its app's start. Nothing listens, and no service is set up. */
export async function loadApp(entry: string): Promise<Loaded> {
  const file = resolve(entry)
  if (!existsSync(file)) {
    throw new UsageError(`There is no file ${entry}`)
  }
  if (existsSync('.env')) {
    process.loadEnvFile()
  }
  if (/\.[cm]?tsx?$/.test(file)) {
    await import(tsxFor(file))
  }

  const apps: App[] = []
  const started = new Promise<App>((onStart) => {
    // By the channel's name, since the entry may use another copy of Alula than this one.
    subscribe('alula.app', (message) => {
      const app = message as App
      // The promise never settles, so the entry's code after the start does not run.
      const stopAtStart = (): Promise<never> => new Promise(() => onStart(app))
      Object.assign(app, { listen: stopAtStart, setup: stopAtStart, plugin: stopAtStart })
      apps.push(app)
    })
  })
  const app = await Promise.race([started, importApp(file, apps)])
  if (!app) {
    throw new UsageError(
      `${entry} makes no app. Give a file that exports one, exports one function that makes one from no arguments, or starts one.`,
    )
  }
  return { app, apps }
}

/** Imports a file and finds its app. `apps` grows as the file makes them. */
async function importApp(file: string, apps: readonly App[]): Promise<App | undefined> {
  const namespace = (await import(pathToFileURL(file).href)) as { default?: object }
  // The exports of a CommonJS file are under `default`.
  const exported = new Set<unknown>([...Object.values(namespace), ...Object.values<unknown>({ ...namespace.default })])
  const [factory, ...otherFactories] = [...exported].filter(isFactory)
  if (apps.length === 0 && factory && otherFactories.length === 0) {
    exported.add(await factory())
  }
  const app = apps.findLast((made) => exported.has(made))
  if (app) {
    return app
  }
  // An async main may yet start one.
  await new Promise((giveUp) => {
    process.once('beforeExit', giveUp)
    setTimeout(giveUp, startTimeoutMs).unref()
  })
  return apps.at(-1)
}

function isFactory(value: unknown): value is () => unknown {
  return typeof value === 'function' && value.length === 0 && !isClass(value)
}

/** The entry's own tsx, or else the one beside Alula. Importing it turns it on. */
function tsxFor(file: string): string {
  try {
    return pathToFileURL(require.resolve('tsx', { paths: [dirname(file), __dirname] })).href
  } catch {
    throw new UsageError('A TypeScript entry needs tsx. Run npm install --save-dev tsx, or give the built file.')
  }
}

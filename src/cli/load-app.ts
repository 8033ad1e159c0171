import { subscribe } from 'node:diagnostics_channel'
import { existsSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { App } from '../app/app'
import { isClass } from '../values/records'
import { UsageError } from './own-package'

const patienceMs = 10_000

/** Runs a file as far as its app's start. Nothing listens, and no service is set up. */
export async function loadApp(entry: string): Promise<App> {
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
  const started = new Promise<App>((found) =>
    // By the channel's name, since the entry may use another copy of Alula than this one.
    subscribe('alula.app', (app) => {
      const hold = (): Promise<never> => new Promise(() => found(app as App))
      apps.push(Object.assign(app as App, { listen: hold, setup: hold, plugin: hold }))
    }),
  )
  const loaded = (async (): Promise<App | undefined> => {
    const namespace = (await import(pathToFileURL(file).href)) as { default?: object }
    const exported = [
      ...new Set([namespace, namespace.default ?? {}].flatMap((part): unknown[] => Object.values(part))),
    ]
    const factories = exported.filter((value) => typeof value === 'function' && value.length === 0 && !isClass(value))
    if (apps.length === 0 && factories.length === 1) {
      exported.push(await (factories[0] as () => unknown)())
    }
    const app = apps.findLast((made) => exported.includes(made))
    // An async main may yet start one.
    if (!app) {
      await new Promise((resolve) => (process.once('beforeExit', resolve), setTimeout(resolve, patienceMs).unref()))
    }
    return app ?? apps.at(-1)
  })()
  const app = await Promise.race([started, loaded])
  if (!app) {
    throw new UsageError(
      `${entry} makes no app. Give a file that exports one, exports one function that makes one from no arguments, or starts one.`,
    )
  }
  return app
}

/** The entry's own tsx, or else the one beside Alula. Importing it turns it on. */
function tsxFor(file: string): string {
  try {
    return pathToFileURL(require.resolve('tsx', { paths: [dirname(file), __dirname] })).href
  } catch {
    throw new UsageError('A TypeScript entry needs tsx. Run npm install --save-dev tsx, or give the built file.')
  }
}

import { mistakes } from './mistakes'

/**
 * What to throw when the `require` of an optional peer failed: if the peer is missing, a message that says how to
 * install it. `install` is what follows `npm install`.
 *
 * Each `require` is written out with its own `try`, in a `peers.ts` beside the code that needs it. Only so can a bundler
 * both include the package and go on without it.
 */
export function peerFailure(error: unknown, name: string, feature: string, install: string = name): unknown {
  const { code, message = '' } = error as { code?: unknown; message?: string }
  const [firstLine = ''] = message.split('\n')
  const isMissing = code === 'MODULE_NOT_FOUND' && firstLine.includes(`Cannot find module '${name}'`)
  return isMissing ? mistakes.missingPackage(feature, name, install) : error
}

/**
 * Loads an optional peer that reads files from its own folder, and so cannot work from inside a bundle. A bundler leaves
 * this `require` alone, and the package is looked for in `node_modules` when the program runs.
 */
export function requireUnbundled(name: string, feature: string, install: string = name): unknown {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- a static import would fail before it could explain
    return require(name)
  } catch (error) {
    throw peerFailure(error, name, feature, install)
  }
}

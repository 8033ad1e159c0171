import { mistakes } from './mistakes'

/** Loads an optional peer, or says how to install it. `install` is what follows `npm install`. */
export function requirePeer(name: string, feature: string, install: string = name): unknown {
  try {
    require.resolve(name)
  } catch {
    throw mistakes.missingPackage(feature, name, install)
  }
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- a static import would fail before it could explain
  return require(name)
}

import type { PluginHost } from './host'

/**
 * Names the method by which a service attaches to its app as a plugin does. It runs once for each path where the
 * service is mounted, as soon as the service is built.
 *
 * @example
 * class Audited extends MapService {
 *   [onMount](host: PluginHost, path: string) {
 *     host.follow(path, (change) => host.app.log.info(`${path}: ${change.op}`))
 *   }
 * }
 */
export const onMount: unique symbol = Symbol('alula.onMount')

/** A service, which may bring a plugin. */
export interface MountedService {
  [onMount]?(host: PluginHost, path: string): void
}

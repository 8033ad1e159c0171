import type { App } from '../index'
import type { ServiceInfo } from '../plugin'

/** Warns of the services whose events reach strangers, unless `broadcast: true` says that this is meant. */
export function warnOfOpenEvents(app: App, services: readonly ServiceInfo[]): void {
  const meant = new Set(services.filter(({ broadcast }) => broadcast).map(({ path }) => path))
  const paths = app
    .describe()
    .services.filter(({ path, strangersMayHear }) => strangersMayHear === 'yes' && !meant.has(path))
    .map(({ path }) => path)
  if (paths.length > 0) {
    app.log.warn(
      { paths },
      `Clients that have not logged in can hear the events of: ${paths.join(', ')}. Guard reading with @Access, ` +
        'or mount the service with { broadcast: false }. If this is meant, mount it with { broadcast: true }.',
    )
  }
}

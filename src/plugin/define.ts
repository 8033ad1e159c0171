import type { App } from '../app/app'
import type { PluginHost } from './host'

/**
 * Makes a plugin for `app.configure`. `attach` runs once for each app that is configured with it.
 *
 * @example
 * const announce = definePlugin('announce', (host) => {
 *   host.onStart(({ services }) => host.app.log.info(`Serving ${services.length} services`))
 * })
 * createApp().configure(announce)
 */
export function definePlugin(name: string, attach: (host: PluginHost) => void): (app: App) => void {
  return (app) => attach(app.pluginPoints.hostFor(name))
}

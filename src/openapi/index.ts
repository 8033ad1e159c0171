import { checkNames } from '../errors/names'
import type { App } from '../index'
import { definePlugin, type ServiceInfo } from '../plugin'
import { depthOf, pathOf, trimSlashes } from '../values/paths'
import { jsonType } from '../wire/json'
import { documentOf, type Login } from './document'
import { assetsOf, contentPolicy, pageOf } from './page'

/** What `openapi` takes. */
export interface OpenApiOptions {
  /** The document's `info`. Default: the title `API`, at version `1.0.0`. */
  info?: { title?: string; version?: string; description?: string }
  /** The document's `servers`. Default: wherever the document itself was fetched from. */
  servers?: readonly { url: string; description?: string }[]
  /** Where the document is served. Default: `'/openapi.json'`. */
  path?: string
  /** Where the page is served, or `false` for nowhere. Default: `'/docs'`. */
  docs?: string | false
}

/**
 * Serves an OpenAPI 3.1 document of the services, and a page to try them on. Both are plain routes, which middleware
 * that was declared before them guards.
 *
 * @example
 * app.configure(openapi({ info: { title: 'Todos' } }))
 */
export function openapi(options: OpenApiOptions = {}): (app: App) => void {
  checkNames(Object.keys(options), ['info', 'servers', 'path', 'docs'], 'openapi()')
  const info = { title: 'API', version: '1.0.0', ...options.info }
  const path = trimSlashes(options.path ?? 'openapi.json')
  // Links are relative, so that they work behind any prefix or proxy.
  const upFrom = (depth: number): string => (depth > 0 ? '../'.repeat(depth) : './')
  const rootFromDocument = trimSlashes(upFrom(depthOf(path) - 1))
  const { servers = [{ url: rootFromDocument }] } = options

  return definePlugin('openapi', (host) => {
    const { app } = host
    let services: readonly ServiceInfo[] = []
    let document: string | undefined
    host.onStart((starting) => {
      services = starting.services
    })
    app.get(path, (_req, res) => {
      // Sent as text, since a schema's `properties` look like a record with its hidden fields, which Alula warns of.
      document ??= JSON.stringify({
        openapi: '3.1.0',
        info,
        servers,
        ...documentOf(services, app.get<Login>('alula/auth')),
      })
      return res.header('content-type', jsonType).send(document)
    })
    if (options.docs === false) {
      return
    }

    const docs = trimSlashes(options.docs ?? 'docs')
    app.get(docs, ({ raw }, res) => {
      // A browser takes `/docs/` for a folder, and `/docs` for a file in the folder above.
      const isFolder = pathOf(raw.url).endsWith('/')
      const root = upFrom(isFolder ? depthOf(docs) : depthOf(docs) - 1)
      res.header('content-type', 'text/html; charset=utf-8').header('content-security-policy', contentPolicy)
      return res.send(pageOf(info.title, trimSlashes(root + docs), root + path))
    })
    for (const { name, type, read } of assetsOf()) {
      app.get(`${docs}/${name}`, async (_req, res) =>
        res
          .header('content-type', `${type}; charset=utf-8`)
          .header('cache-control', 'max-age=3600')
          .send(await read()),
      )
    }
  })
}

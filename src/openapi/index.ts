import type { App } from '../app/app'
import { extensionsOf } from '../call/extensions'
import type { Mount } from '../call/mount'
import { checkNames } from '../errors/names'
import { trimSlashes } from '../transports/gateway'
import { depthOf, pathOf } from '../transports/shared-port'
import { transportsOf } from '../transports/transport'
import { documentOf } from './document'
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
  const upFrom = (depth: number): string => (depth > 0 ? '../'.repeat(depth) : './')
  const { servers = [{ url: upFrom(depthOf(path) - 1).slice(0, -1) }] } = options

  return (app) => {
    let mounts: readonly Mount[] = []
    let document: object | undefined
    transportsOf(app).push({ start: ({ gateway }) => void (mounts = gateway.mounts), close() {} })
    app.get(
      path,
      () => (document ??= { openapi: '3.1.0', info, servers, ...documentOf(mounts, extensionsOf(app).login) }),
    )
    if (options.docs === false) {
      return
    }

    const docs = trimSlashes(options.docs ?? 'docs')
    app.get(docs, ({ raw }, res) => {
      const root = upFrom(depthOf(docs) - (pathOf(raw.url).endsWith('/') ? 0 : 1))
      res.header('content-type', 'text/html; charset=utf-8').header('content-security-policy', contentPolicy)
      return res.send(pageOf(info.title, trimSlashes(root + docs), root + path))
    })
    for (const [name, [type, content]] of assetsOf()) {
      app.get(`${docs}/${name}`, (_req, res) =>
        res.header('content-type', `${type}; charset=utf-8`).header('cache-control', 'max-age=3600').send(content),
      )
    }
  }
}

import { resolve } from 'node:path'
import { send } from '@fastify/send'
import { below, depthOf, pathOf } from '../values/paths'
import { Nested } from './nested'

/**
 * Serves a folder's files wherever no service or route answers. Files whose names begin with a dot are left out.
 *
 * @example
 * app.use('/', serveStatic('public'))
 */
export function serveStatic(folder: string): Nested {
  const root = resolve(folder)
  return new Nested((depth) => ({
    name: 'serveStatic',
    async run({ raw: request }, { raw: reply }) {
      if (!reply || (request.method !== 'GET' && request.method !== 'HEAD')) {
        return true
      }
      const requested = pathOf(request.url)
      const path = pathOf(below(request.url, depth + depthOf(request.server.prefix)))
      const file = await send(request.raw, path, { root, dotfiles: 'ignore' })
      if (file.statusCode === 404) {
        return true
      }
      // A folder needs its closing slash for relative links. The redirect is relative, so that it cannot leave the site.
      const isFolder = file.type === 'directory' || (file.type === 'file' && !requested.endsWith('/') && path === '/')
      if (isFolder) {
        file.stream.destroy()
        await reply.redirect(`./${requested.split('/').at(-1)}/`, 301)
      } else {
        await reply.code(file.statusCode).headers(file.headers).send(file.stream)
      }
      return false
    },
  }))
}

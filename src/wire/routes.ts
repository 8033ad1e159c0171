import type { FastifyInstance, RouteOptions } from 'fastify'

/** Adds a route that a trailing slash does not change, also in a Fastify app that minds one. */
export function addRoute(scope: FastifyInstance, route: RouteOptions): void {
  const config = scope.initialConfig as {
    ignoreTrailingSlash?: boolean
    routerOptions?: { ignoreTrailingSlash?: boolean }
  }
  const ignored = config.routerOptions?.ignoreTrailingSlash === true || config.ignoreTrailingSlash === true
  scope.route(route)
  if (!ignored && !/[/*]$/.test(route.url)) {
    scope.route({ ...route, url: `${route.url}/` })
  }
}

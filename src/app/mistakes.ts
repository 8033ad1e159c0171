import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  noHttp2: () => "Fastify's http2 option cannot be used, since sockets need HTTP/1.1. End HTTP/2 at a proxy.",
  pathTaken: (path: string) =>
    `Two services are mounted at '${path}'. Give one of them another path, or, if two plugins mount them, leave one plugin out.`,
  badPath: (path: string) =>
    `The service path '${path}' is not valid. Use segments of letters, digits and - _ . ~ @, or :name for a parameter.`,
  badUse: (where: string, kind: string, wanted: string) =>
    `${where} was given ${kind}. Give ${wanted}; an import cycle can make one undefined.`,
  alreadyStarted: (what: string) => `${what} came after the app started. Do it before listen().`,
  badLimit: (name: string) => `The limit ${name} must be a whole number above 0. Change it in createApp({ limits }).`,
  unknownParameterType: (type: string, parameter: number) =>
    `The type of parameter ${parameter} of ${type}'s constructor is not known. Put @inject(Token) on it. Types are found without that only for classes, under emitDecoratorMetadata, with a decorator on ${type}; tsx and esbuild emit none.`,
  cannotBuild: (type: string, reason: string) =>
    `${type} could not be built: ${reason.replace(/\s+/g, ' ')} Mount an instance, as a store that takes options needs, or register what it needs in app.container; between services, use @InjectService('path').`,
  unknownMiddleware: (where: string, name: string) =>
    `${where} names the middleware '${name}', which is not registered. Call app.registerMiddleware('${name}', fn).`,
  middlewareWithNext: (where: string, name: string) =>
    `${where} has the middleware ${name}, which takes next. Take (req, res), and return true to go on or false to stop; Express middleware goes in app.use().`,
  idleMiddleware: (where: string) =>
    `${where} covers no service or route that is declared after it. Move it above them, or correct its pattern.`,
  routeOverService: (route: string, path: string) =>
    `The plain route ${route} lies over the service '${path}', and would not guard it. To guard it, give the handlers as a list: app.all(pattern, [fn]).`,
})

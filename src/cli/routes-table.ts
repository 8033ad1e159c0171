import type { AppDescription, MethodDescription, ServiceDescription } from '../app/describe'
import type { Openness } from '../call/openness'

const legend = `!  Any stranger may: no middleware or rule stands in the way.
?  Your own middleware, rule, publisher or filter decides whether a stranger may.`

/** An app's description as text. */
export function routesTable({ services, routes }: AppDescription): string {
  const blocks = services.map(serviceBlock)
  if (routes.length > 0) {
    blocks.push(['Plain routes', ...routes.map(routeLine)].join('\n'))
  }
  blocks.push(legend)
  return `${blocks.join('\n\n')}\n`
}

function routeLine({ verbs, path, middleware }: AppDescription['routes'][number]): string {
  const steps = middleware.length > 0 ? `  (${middleware.join(' > ')})` : ''
  return `  ${verbs.join('|')} ${path}${steps}`
}

function serviceBlock({ path, name, model, transports, strangersMayHear, methods }: ServiceDescription): string {
  const width = Math.max(...methods.map((method) => method.name.length))
  const title = model ? `${name} of ${model}` : name
  const heading = `/${path}  ${title}  [${transports.join(', ')}]${mark(strangersMayHear, 'hear')}`
  return [heading, ...methods.flatMap((method) => methodLines(method, width))].join('\n')
}

function methodLines(
  { name, exposed, writes, routes, steps, strangersMayCall }: MethodDescription,
  width: number,
): string[] {
  const order = steps.map((step) => (step.kind === 'method' ? `${step.name}()` : `${step.kind} ${step.name}`))
  const reach = exposed ? routes.join(', ') || 'no REST route' : 'server only'
  return [
    `  ${name.padEnd(width)}  ${reach}${mark(strangersMayCall, writes ? 'write' : 'read')}`,
    `  ${''.padEnd(width)}    ${order.join(' > ')}`,
  ]
}

function mark(openness: Openness, what: string): string {
  return { yes: `  ! strangers may ${what}`, maybe: `  ? strangers might ${what}`, no: '' }[openness]
}

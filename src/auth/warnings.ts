import type { App } from '../index'
import type { MethodInfo, ServiceInfo } from '../plugin'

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

/** Warns where a client can write the `roles` of a user, as a sign-up with `roles: ['admin']` would. */
export function warnOfWritableRoles(app: App, { path, model, methods }: ServiceInfo, field: string | undefined): void {
  const declared = field === undefined ? undefined : model?.fields.get(field)
  const isWritable = declared ? !declared.readonly : field !== undefined && (model?.isOpen ?? true)
  const open = ['create', 'modify', 'update'].filter((name) => isOpenToOrdinaryClients(methods.get(name)))
  if (isWritable && open.length > 0) {
    app.log.warn(
      { path, methods: open },
      `A client can give itself any role, since it may write '${field}' through ${open.join(', ')} on '${path}'. ` +
        `Give the service a model in which '${field}' is @Field({ readonly: true }).`,
    )
  }
}

function isOpenToOrdinaryClients(method: MethodInfo | undefined): boolean {
  return method?.exposed === true && !method.rules.some((rule) => rule === 'nobody' || rule.startsWith('role('))
}

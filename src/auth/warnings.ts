import type { App } from '../index'
import type { MethodInfo, ServiceInfo } from '../plugin'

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

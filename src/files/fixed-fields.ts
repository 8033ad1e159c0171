import { MethodNotAllowed, NotFound, type HookContext } from '../index'
import type { ServiceExtension, ServiceInfo } from '../plugin'
import { isRecord, type Fields } from '../values/records'
import { contentFields, type ContentFields } from './file-record'
import type { StoredRecords } from './stored-records'

const uploaded = Symbol('uploaded')
type UploadContext = HookContext & { [uploaded]?: ContentFields }

/** Notes which bytes a `create` has stored. */
export function rememberContent(context: UploadContext, content: ContentFields): void {
  context[uploaded] = content
}

/** A copy of a record that lacks some fields. */
export function without(record: Fields, names: readonly string[]): Fields {
  return Object.fromEntries(Object.entries(record).filter(([name]) => !names.includes(name)))
}

/**
 * Ties each record to the bytes that it was created with, whatever a client, a hook or server code writes. It is for
 * every service on the files' table, and `fieldFor` gives that service's name for a field.
 */
export function fixedFields(
  service: ServiceInfo,
  fieldFor: (field: string) => string | undefined,
  records: StoredRecords,
): ServiceExtension {
  const fields = contentFields.flatMap((field) => {
    const name = fieldFor(field)
    return name === undefined ? [] : [{ field, name }]
  })
  const names = fields.map(({ name }) => name)
  const valuesOf = (content: ContentFields): Fields =>
    Object.fromEntries(fields.map(({ field, name }) => [name, content[field]]))

  async function keepStored(context: HookContext): Promise<void> {
    if (context.action === 'create' || !isRecord(context.data)) {
      return
    }
    context.data = without(context.data, names)
    // A client's update keeps readonly fields by itself, but the server's replaces them.
    if (context.action === 'update' && !context.params.provider) {
      const stored = await records.byId(context.id)
      if (!stored) {
        throw new NotFound(`There is no file with the id '${String(context.id)}'`)
      }
      context.data = { ...context.data, ...valuesOf(stored) }
    }
  }

  function setUploaded(context: UploadContext): void {
    const content = context[uploaded]
    if (!content || !isRecord(context.data)) {
      throw new MethodNotAllowed("A file's record is created only by an upload to its FileService")
    }
    context.data = { ...context.data, ...valuesOf(content) }
  }

  return {
    hidden: fields.filter(({ field }) => field === 'storageKey').map(({ name }) => name),
    // With an id of its choice, a client could put other bytes behind the address of a removed file.
    readonly: [service.idField, ...names],
    beforeModel: keepStored,
    beforeMethod: (context) => (context.action === 'create' ? setUploaded(context) : keepStored(context)),
  }
}

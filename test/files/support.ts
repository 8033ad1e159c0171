import { existsSync, readdirSync } from 'node:fs'
import { request, type IncomingMessage } from 'node:http'
import { join } from 'node:path'
import { Field, MapService, type App } from 'alula'
import { FileRecord, FileService, type FileOptions } from 'alula/files'
import { IsInt, IsOptional, MinLength } from 'class-validator'
import { scratchFolder } from '../support/processes'
import { atEnd, loggedApp, serve } from '../support/serve'

export class Attachment extends FileRecord {
  @IsOptional() @Field({ type: String }) userId?: string
  @IsOptional() @MinLength(3) caption?: string
  @IsOptional() @IsInt() rank?: number
}

/** The names of the files below a folder, at any depth. */
export function filesIn(...path: string[]) {
  const folder = join(...path)
  const entries = existsSync(folder) ? readdirSync(folder, { recursive: true, withFileTypes: true }) : []
  return entries.filter((entry) => entry.isFile()).map(({ name }) => name)
}

export type Part = [name: string, value: string | Blob, filename?: string]

export const filePart = (bytes: string | Buffer = 'hello', name = 'a.txt', type = 'text/plain'): Part => [
  'file',
  new Blob([bytes], { type }),
  name,
]

export async function postForm(url: string, parts: Part[], headers: Record<string, string> = {}, method = 'POST') {
  const body = new FormData()
  for (const [name, value, filename] of parts) {
    if (typeof value === 'string') {
      body.append(name, value)
    } else {
      body.append(name, value, filename)
    }
  }
  const response = await fetch(url, { method, body, headers })
  return { status: response.status, body: (await response.json()) as any }
}

export const formType = 'multipart/form-data; boundary=edge'
export const formEnd = '\r\n--edge--\r\n'
export const formStart = (fields: Record<string, string> = {}) =>
  Object.entries(fields)
    .map(([name, value]) => `--edge\r\nContent-Disposition: form-data; name="${name}"\r\n\r\n${value}\r\n`)
    .join('') + '--edge\r\nContent-Disposition: form-data; name="file"; filename="a.bin"\r\n\r\n'

/** An upload that has sent its first bytes, and stays open until the test ends it. */
export function openUpload(url: string, fields: Record<string, string> = {}, headers: Record<string, string> = {}) {
  const upload = request(url, {
    method: 'POST',
    agent: false,
    headers: { 'content-type': formType, connection: 'keep-alive', ...headers },
  })
  atEnd(() => upload.destroy())
  upload.on('error', () => {}).write(formStart(fields) + 'x'.repeat(1000))
  const answer = new Promise<IncomingMessage>((resolve) => upload.on('response', resolve)).then(async (response) => ({
    status: response.statusCode,
    body: JSON.parse(Buffer.concat(await response.toArray()).toString()),
  }))
  return { upload, answer }
}

interface Setting extends FileOptions {
  store?: object
  Service?: typeof FileService<Attachment>
  prepare?: (app: App) => unknown
}

/** Serves attachments at /files. The header x-user says who is calling. */
export async function serveFiles({ store, Service = FileService, prepare, ...options }: Setting = {}) {
  const folder = options.folder ?? scratchFolder()
  const { app, logs } = loggedApp()
  app.use((req) => {
    const id = req.headers['x-user']
    req.serviceParams.user ??= typeof id === 'string' ? { id } : undefined
    return true
  })
  prepare?.(app)
  const place = options.s3 ? {} : { folder }
  const service = new Service(Attachment, store ?? new MapService({ multi: true }), { ...place, ...options })
  const files = app.use('/files', service).service('files')
  const served = await serve(app)
  const upload = (parts: Part[] = [filePart()], headers = {}) => postForm(`${served.url}/files`, parts, headers)
  return { app, logs, folder, service, files, upload, stored: () => filesIn(folder), ...served }
}

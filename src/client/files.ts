import type { Call } from './calls'
import type { ServiceHost } from './remote-service'
import type { CallOptions } from './types'

/** How much of a file has been sent. */
export interface UploadProgress {
  /** The bytes sent so far. */
  loaded: number
  /** The size of the file. */
  total: number
}

/** What `upload` takes last. It has no deadline unless `timeout` sets one. */
export interface UploadOptions extends CallOptions {
  /** Called as the bytes are sent. */
  onProgress?: (progress: UploadProgress) => unknown
}

/** The bytes of a `FileService`. They go over HTTP, whatever the client's transport. */
export interface RemoteFiles<Row = Record<string, unknown>> {
  /** Uploads a `File` or a `Blob` with the record's other fields, and gives the record. */
  upload(file: Blob, data?: Partial<Row>, options?: UploadOptions): Promise<Row>
  /** An address that gives the file's bytes for a short time with no log-in, as an `<img>` needs. */
  url(id: string | number, options?: CallOptions): Promise<string>
}

/** What is used here of a browser's `XMLHttpRequest`. */
interface Xhr {
  readonly status: number
  readonly responseText: string
  readonly upload: { onprogress: (event: UploadProgress) => void }
  onload: () => void
  onerror: () => void
  open(method: string, url: string): void
  setRequestHeader(name: string, value: string): void
  getResponseHeader(name: string): string | null
  send(body: FormData): void
  abort(): void
}

/** A request with a form as its body. */
interface FormRequest {
  readonly url: string
  readonly headers: Record<string, string>
  readonly form: FormData
  readonly signal: AbortSignal | null | undefined
}

/** Unless redirects are ruled out, Node keeps the whole body in memory, to send it again. */
const postOnce = { method: 'POST', redirect: 'error', window: null } as const

/** The files at a path. Each call is an ordinary `create` or `read`, whose HTTP request is changed on its way out. */
export function filesAt(path: string, client: ServiceHost, send: typeof fetch): RemoteFiles {
  return {
    async upload(file, data, { onProgress, timeout = Infinity, ...options } = {}) {
      const sendForm: Call['send'] = (url, { headers: given, body, signal }) => {
        const { 'content-type': _json, ...headers } = given as Record<string, string>
        const form = new FormData()
        form.append('$json', body as string)
        form.append('file', file, 'file')
        if (!onProgress) {
          return send(url, { ...postOnce, headers, body: form, signal })
        }
        const request = { url, headers, form, signal }
        const report = (loaded: number): unknown =>
          onProgress({ loaded: Math.min(loaded, file.size), total: file.size })
        const { XMLHttpRequest } = globalThis as unknown as { XMLHttpRequest?: new () => Xhr }
        return XMLHttpRequest ? postByXhr(new XMLHttpRequest(), request, report) : postAsStream(send, request, report)
      }
      // The name goes with the fields, since a part's header cannot carry every character.
      const fields = { name: (file as { name?: string }).name, ...data }
      const create = { path, method: 'create', data: fields, query: options.query, send: sendForm }
      return (await client.call(create, { ...options, timeout })) as Record<string, unknown>
    },

    async url(id, options) {
      let recordUrl = ''
      const askForSignature: Call['send'] = (url, init) => {
        recordUrl = url.replace(/\?.*/, '')
        return send(url.replace(/\?|$/, '/signature$&'), init)
      }
      const read = { path, method: 'read', id, query: options?.query, send: askForSignature }
      const { signature } = (await client.call(read, options)) as { signature: string }
      return `${recordUrl}/content?signature=${signature}`
    },
  }
}

/** A browser's `fetch` tells nothing of an upload's progress. */
function postByXhr(
  xhr: Xhr,
  { url, headers, form, signal }: FormRequest,
  report: (loaded: number) => void,
): Promise<Response> {
  return new Promise((resolve, reject) => {
    xhr.open('POST', url)
    for (const [name, value] of Object.entries(headers)) {
      xhr.setRequestHeader(name, value)
    }
    xhr.upload.onprogress = ({ loaded }) => report(loaded)
    xhr.onload = () => {
      const type = { 'content-type': xhr.getResponseHeader('content-type') ?? '' }
      resolve(new Response(xhr.responseText || null, { status: xhr.status, headers: type }))
    }
    xhr.onerror = () => reject(new Error('network error'))
    signal?.addEventListener('abort', () => xhr.abort())
    xhr.send(form)
  })
}

/** Node has no `XMLHttpRequest`, but its `fetch` takes a stream, which can be counted. */
function postAsStream(
  send: typeof fetch,
  { url, headers, form, signal }: FormRequest,
  report: (loaded: number) => void,
): Promise<Response> {
  const encoded = new Response(form)
  let loaded = 0
  const counter = new TransformStream<Uint8Array, Uint8Array>({
    transform(chunk, output) {
      loaded += chunk.length
      report(loaded)
      output.enqueue(chunk)
    },
  })
  // The DOM's types do not know `duplex`.
  const init = {
    ...postOnce,
    headers: { ...headers, ...Object.fromEntries(encoded.headers) },
    body: encoded.body?.pipeThrough(counter),
    duplex: 'half' as const,
    signal,
  }
  return send(url, init)
}

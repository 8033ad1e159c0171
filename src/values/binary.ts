import type { Readable } from 'node:stream'

/** A result that is the body of an HTTP answer as it is, and has no JSON form. */
export type Binary = Uint8Array | Readable | ReadableStream

/** Whether an object is a Node stream or a web stream. It goes by their methods, since libraries bring their own classes. */
export function isStream(value: object): value is Readable | ReadableStream {
  const { pipe, getReader } = value as Partial<Readable & ReadableStream>
  return (typeof pipe === 'function' && 'on' in value) || typeof getReader === 'function'
}

/** Whether a value is bytes or a stream. */
export function isBinary(value: unknown): value is Binary {
  return typeof value === 'object' && value !== null && (ArrayBuffer.isView(value) || isStream(value))
}

/** Keeps a stream that fails before anyone reads it, as one of a missing file does, from ending the process. */
export function holdStreamErrors(value: unknown): void {
  if (isBinary(value) && 'on' in value) {
    // The stream keeps its error, and gives it to whoever reads it later.
    value.on('error', () => {})
  }
}

/** Closes a stream that will not be sent, and with it any file that it has open. */
export function discardStream(value: unknown): void {
  if (!isBinary(value)) {
    return
  }
  if ('destroy' in value) {
    value.destroy()
  } else if ('cancel' in value) {
    value.cancel().catch(() => {})
  }
}

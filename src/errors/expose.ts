import { isList, isRecord } from '../values/records'
import { errorForStatus, GeneralError, HttpError, type FieldFault } from './http'

/** Where errors are logged. */
export interface ErrorLog {
  error(facts: object, message: string): void
}

/** Decides what a client is told of a failure, and logs what it is not told. */
export function exposeError(error: unknown, log: ErrorLog, requestId: string, exposeErrors: boolean): HttpError {
  const known = error instanceof HttpError ? error : fromLibrary(error)
  if (!known || known.code >= 500) {
    log.error({ err: error, requestId }, 'A call failed')
  }
  if (known) {
    return known
  }
  const message = exposeErrors ? messageOf(error) : undefined

  return new GeneralError(message ?? 'Internal server error', { data: { requestId } })
}

/** The error that a client gets where an error hook has set the status. An unexpected error still keeps its message. */
export function withStatus(error: unknown, status: number | undefined): unknown {
  if (status === undefined || !isErrorStatus(status) || status === statusOf(error)) {
    return error
  }
  const { message, data, errors, headers } = (error instanceof HttpError ? error : fromLibrary(error)) ?? {}
  return errorForStatus(status, message, { data, errors, headers, cause: error })
}

/** The status that a client would get for anything thrown. */
export function statusOf(error: unknown): number {
  return (error instanceof HttpError ? error : fromLibrary(error))?.code ?? 500
}

function isErrorStatus(status: unknown): status is number {
  return typeof status === 'number' && Number.isInteger(status) && status >= 400 && status <= 599
}

function messageOf(error: unknown): string | undefined {
  if (isError(error)) {
    return error.message
  }
  return typeof error === 'string' ? error : undefined
}

function isError(value: unknown): value is Error & Record<string, unknown> {
  return typeof value === 'object' && value !== null && typeof (value as Error).message === 'string'
}

/** Errors of Feathers, http-errors and Fastify are known by their marks: a bare status may be an upstream server's. */
function fromLibrary(error: unknown): HttpError | undefined {
  if (!isError(error)) {
    return undefined
  }
  const feathers = error.type === 'FeathersError'
  const marked = typeof error.expose === 'boolean' || (typeof error.code === 'string' && error.code.startsWith('FST_'))
  const status = feathers ? error.code : error.statusCode
  if (!(feathers || marked) || !isErrorStatus(status)) {
    return undefined
  }

  if (feathers) {
    const errors = isList(error.errors) || isRecord(error.errors) ? (error.errors as FieldFault[]) : undefined
    return errorForStatus(status, error.message, { data: error.data, errors })
  }
  const headers = isRecord(error.headers) ? (error.headers as Record<string, string>) : undefined
  return errorForStatus(status, (error.expose ?? status < 500) ? error.message : undefined, { headers })
}

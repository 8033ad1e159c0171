import { isList, isRecord } from '../values/records'
import { errorForStatus, GeneralError, HttpError, type FieldFault } from './http'

/** Where errors are logged. */
export interface ErrorLog {
  error(facts: object, message: string): void
}

/** Decides what a client is told of a failure, and logs what it is not told. */
export function exposeError(error: unknown, log: ErrorLog, requestId: string, exposeErrors: boolean): HttpError {
  const known = asHttpError(error)
  if (!known || known.code >= 500) {
    log.error({ err: error, requestId }, 'A call failed')
  }
  if (known) {
    return known
  }
  const message = exposeErrors ? messageOf(error) : undefined

  return new GeneralError(message ?? 'Internal server error', { data: { requestId } })
}

/** The error that a client gets where an error hook has set the status. The message of an unexpected error stays hidden. */
export function withStatus(error: unknown, status: number | undefined): unknown {
  if (status === undefined || !isErrorStatus(status) || status === statusOf(error)) {
    return error
  }
  const { message, data, errors, headers } = asHttpError(error) ?? {}
  return errorForStatus(status, message, { data, errors, headers, cause: error })
}

/** The status that a client would get for anything thrown. */
export function statusOf(error: unknown): number {
  return asHttpError(error)?.code ?? 500
}

/** The error as a client may be told it, or `undefined` for an unexpected one. */
function asHttpError(error: unknown): HttpError | undefined {
  return error instanceof HttpError ? error : fromLibrary(error)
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

/** Converts an error of Feathers, http-errors or Fastify. A `statusCode` alone is not enough, since it may be an upstream server's. */
function fromLibrary(error: unknown): HttpError | undefined {
  if (!isError(error)) {
    return undefined
  }
  const isFromFeathers = error.type === 'FeathersError'
  const isFromHttpErrors = typeof error.expose === 'boolean'
  const isFromFastify = typeof error.code === 'string' && error.code.startsWith('FST_')
  const status = isFromFeathers ? error.code : error.statusCode
  if (!(isFromFeathers || isFromHttpErrors || isFromFastify) || !isErrorStatus(status)) {
    return undefined
  }

  if (isFromFeathers) {
    const errors = isList(error.errors) || isRecord(error.errors) ? (error.errors as FieldFault[]) : undefined
    return errorForStatus(status, error.message, { data: error.data, errors })
  }
  const headers = isRecord(error.headers) ? (error.headers as Record<string, string>) : undefined
  const showsMessage = error.expose ?? status < 500
  return errorForStatus(status, showsMessage ? error.message : undefined, { headers })
}

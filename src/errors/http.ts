/** One fault in a request's data. */
export interface FieldFault {
  /** Where the fault is, such as `address.city` or `tags.2`. */
  path: string
  /** What is wrong there. */
  message: string
}

/** What an error may carry beside its message. */
export interface HttpErrorOptions {
  /** Extra facts for the client. */
  data?: unknown
  /** The faults in the request's data. */
  errors?: FieldFault[]
  /** Headers for an HTTP answer, such as `Retry-After`. */
  headers?: Record<string, string>
  /** The underlying error. It is logged and never sent. */
  cause?: unknown
}

/** An error as every transport sends it. */
export interface ErrorBody {
  /** The class's name, such as `NotFound`. */
  name: string
  /** What went wrong. */
  message: string
  /** The HTTP status. */
  code: number
  /** The name in kebab case. */
  className: string
  /** Extra facts. */
  data?: unknown
  /** The faults in the request's data. */
  errors?: FieldFault[]
}

// Spelled out, because a minifier renames classes.
const names: Record<number, string | undefined> = {
  400: 'BadRequest',
  401: 'NotAuthenticated',
  402: 'PaymentError',
  403: 'Forbidden',
  404: 'NotFound',
  405: 'MethodNotAllowed',
  406: 'NotAcceptable',
  408: 'Timeout',
  409: 'Conflict',
  410: 'Gone',
  411: 'LengthRequired',
  412: 'PreconditionFailed',
  413: 'PayloadTooLarge',
  415: 'UnsupportedMediaType',
  422: 'Unprocessable',
  429: 'TooManyRequests',
  431: 'RequestHeaderFieldsTooLarge',
  500: 'GeneralError',
  501: 'NotImplemented',
  502: 'BadGateway',
  503: 'Unavailable',
}

/** An error whose status and message are meant for the client. Any other error reaches it as a plain 500. */
export class HttpError extends Error {
  /** The HTTP status. */
  readonly code: number
  /** The name in kebab case, such as `not-found`. */
  readonly className: string
  /** Extra facts for the client. */
  data?: unknown
  /** The faults in the request's data. */
  errors?: FieldFault[]
  /** Headers for an HTTP answer. */
  headers?: Record<string, string>

  constructor(code: number, message?: string, options: HttpErrorOptions = {}) {
    const name = names[code] ?? 'HttpError'
    const words = name.replace(/\B[A-Z]/g, ' $&')
    super(message ?? words, 'cause' in options ? { cause: options.cause } : undefined)
    this.name = name
    this.code = code
    this.className = words.toLowerCase().replaceAll(' ', '-')
    this.data = options.data
    this.errors = options.errors
    this.headers = options.headers
  }

  /** The error as it is sent. */
  toJSON(): ErrorBody {
    const { name, message, code, className, data, errors } = this
    return { name, message, code, className, ...(data !== undefined && { data }), ...(errors && { errors }) }
  }
}

/** 400: the request is malformed, or its data is not valid. */
export class BadRequest extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(400, message, options)
  }
}

/** 401: the caller must log in. */
export class NotAuthenticated extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(401, message, options)
  }
}

/** 402: payment is needed. */
export class PaymentError extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(402, message, options)
  }
}

/** 403: the caller may not do this. */
export class Forbidden extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(403, message, options)
  }
}

/** 404: there is no such record, service or route. */
export class NotFound extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(404, message, options)
  }
}

/** 405: the service does not offer this call. */
export class MethodNotAllowed extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(405, message, options)
  }
}

/** 406: no format that the caller accepts is on offer. */
export class NotAcceptable extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(406, message, options)
  }
}

/** 408: the call took too long. */
export class Timeout extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(408, message, options)
  }
}

/** 409: the write clashes with a stored record. */
export class Conflict extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(409, message, options)
  }
}

/** 410: the record is gone for good. */
export class Gone extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(410, message, options)
  }
}

/** 411: the request must state its length. */
export class LengthRequired extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(411, message, options)
  }
}

/** 412: the record does not meet the request's `If-Match` or `If-None-Match`. */
export class PreconditionFailed extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(412, message, options)
  }
}

/** 413: the body is over the limit. */
export class PayloadTooLarge extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(413, message, options)
  }
}

/** 415: the body is in a format that is not read here. */
export class UnsupportedMediaType extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(415, message, options)
  }
}

/** 422: the request is well formed but cannot be carried out. */
export class Unprocessable extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(422, message, options)
  }
}

/** 429: the caller is over a limit and may try later. */
export class TooManyRequests extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(429, message, options)
  }
}

/** 500: a server fault whose message the client may see. */
export class GeneralError extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(500, message, options)
  }
}

/** 501: the server cannot do this. */
export class NotImplemented extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(501, message, options)
  }
}

/** 502: a server behind this one failed. */
export class BadGateway extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(502, message, options)
  }
}

/** 503: the server or its database is away for now. */
export class Unavailable extends HttpError {
  constructor(message?: string, options?: HttpErrorOptions) {
    super(503, message, options)
  }
}

const classes: Record<number, (new (message?: string, options?: HttpErrorOptions) => HttpError) | undefined> = {
  400: BadRequest,
  401: NotAuthenticated,
  402: PaymentError,
  403: Forbidden,
  404: NotFound,
  405: MethodNotAllowed,
  406: NotAcceptable,
  408: Timeout,
  409: Conflict,
  410: Gone,
  411: LengthRequired,
  412: PreconditionFailed,
  413: PayloadTooLarge,
  415: UnsupportedMediaType,
  422: Unprocessable,
  429: TooManyRequests,
  500: GeneralError,
  501: NotImplemented,
  502: BadGateway,
  503: Unavailable,
}

/** The error of the class that stands for a status. */
export function errorForStatus(code: number, message?: string, options?: HttpErrorOptions): HttpError {
  const Class = classes[code]
  return Class ? new Class(message, options) : new HttpError(code, message, options)
}

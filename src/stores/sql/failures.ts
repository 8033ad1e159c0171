import { BadRequest, Conflict, HttpError, Unavailable } from '../../errors/http'
import { taken } from '../storage'

const uniqueViolation = /^(23505|ER_DUP_ENTRY|SQLITE_CONSTRAINT_(UNIQUE|PRIMARYKEY))$/
const brokenReference = /^(23503|ER_(NO_REFERENCED_ROW|ROW_IS_REFERENCED)(_2)?|SQLITE_CONSTRAINT_FOREIGNKEY)$/
const deadlock = /^(40001|40P01|ER_LOCK_DEADLOCK)$/
/** What is left of a transaction whose deadlock was caught. */
const lostSavepoint = /^SAVEPOINT alula_\d+ does not exist/
const misfit =
  /^(22...|23502|23514|5400[01]|ER_(DATA_TOO_LONG|BAD_NULL_ERROR|WARN_DATA_OUT_OF_RANGE)|SQLITE_CONSTRAINT_(NOTNULL|CHECK))$/
const tooComplex = /too many SQL variables|pattern too complex|^bind message/
const away =
  /^(E[A-Z]{3,}|EAI_AGAIN|08...|53300|57P0[123]|PROTOCOL_CONNECTION_LOST|ER_(SERVER_SHUTDOWN|CONNECTION_KILLED|CON_COUNT_ERROR|LOCK_WAIT_TIMEOUT)|SQLITE_BUSY.*)$/
// These come with no code.
const lost =
  /Connection terminated|connection error and is not queryable|timeout exceeded when trying to connect|connection is in closed state/

/** A driver's error as a client may know it. `fieldOf` names the field for a column or an index. */
export function translated(error: unknown, fieldOf: (name: string) => string | undefined = () => undefined): unknown {
  if (error instanceof HttpError || typeof error !== 'object' || error === null) {
    return error
  }
  const {
    code,
    message = '',
    constraint,
    fatal,
  } = error as { code?: unknown; message?: string; constraint?: string; fatal?: boolean }
  const kind = String(code)
  const options = { cause: error }
  if (uniqueViolation.test(kind)) {
    return taken(fieldOf(constraint ?? /([^.' ]+)'?$/.exec(message)?.[1] ?? ''), error)
  }
  if (brokenReference.test(kind)) {
    return new Conflict('The write would break a reference between records', options)
  }
  if (deadlock.test(kind) || lostSavepoint.test(message)) {
    return new Conflict('The write clashed with another one. Try again', options)
  }
  if (misfit.test(kind)) {
    return new BadRequest('A value is missing, too large or of a form that the table does not take', options)
  }
  if (tooComplex.test(message)) {
    return new BadRequest('The query is too large for the database', options)
  }
  return fatal === true || away.test(kind) || lost.test(message)
    ? new Unavailable('The database is not available', options)
    : error
}

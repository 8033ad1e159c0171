import { BadRequest, Conflict, HttpError, Unavailable } from '../../errors/http'
import { taken } from '../../errors/taken'
import { idsUsedUp } from '../counted-ids'
import type { Table } from './table'

/** What the three drivers put on their errors. */
interface DriverError {
  readonly code?: unknown
  readonly message?: string
  /** From mysql2. */
  readonly errno?: number
  readonly sqlState?: string
  readonly fatal?: boolean
  /** From pg. */
  readonly severity?: string
  readonly constraint?: string
  readonly column?: string
}

/**
 * One kind of failure in each database: PostgreSQL's SQLSTATEs and SQLite's result codes as a pattern, and MySQL's error
 * numbers. mysql2's names for those numbers are wrong for some of MariaDB's.
 */
interface Kind {
  readonly codes: RegExp
  readonly mysql: readonly number[]
  /** For the failures that have no code of their own. */
  readonly message?: RegExp
}

const uniqueViolation: Kind = { codes: /^(23505|SQLITE_CONSTRAINT_(UNIQUE|PRIMARYKEY))$/, mysql: [1062] }
const exclusionViolation: Kind = { codes: /^23P01$/, mysql: [] }
const brokenReference: Kind = { codes: /^(23503|23001|SQLITE_CONSTRAINT_FOREIGNKEY)$/, mysql: [1216, 1217, 1451, 1452] }
/** A deadlock, or a row that changed after the transaction's snapshot. MySQL then drops all savepoints too. */
const clash: Kind = {
  codes: /^(40001|40P01)$/,
  mysql: [1020, 1213],
  message: /^SAVEPOINT alula_\d+ does not exist/,
}
const counterAtItsEnd: Kind = { codes: /^2200H$/, mysql: [167, 1467] }
const missingValue: Kind = { codes: /^(23502|SQLITE_CONSTRAINT_NOTNULL)$/, mysql: [1048, 1364] }
const generatedValue: Kind = {
  codes: /^428C9$/,
  mysql: [1906, 3105],
  message: /^cannot (INSERT into|UPDATE) generated column/,
}
/** Too long, out of range, outside the character set or the enum, or against a CHECK. */
const refusedValue: Kind = {
  codes: /^(22...|23514|5400[01]|SQLITE_(CONSTRAINT_(CHECK|DATATYPE)|MISMATCH|TOOBIG))$/,
  mysql: [1264, 1265, 1292, 1366, 1367, 1406, 3140, 3819, 4025],
}
const queryTooLarge: Kind = {
  codes: /^$/,
  mysql: [],
  message: /too many SQL variables|pattern too complex|^bind message/,
}
/** The server's own limit on a statement or on a wait for a lock, or an operator's cancel. */
const timedOut: Kind = { codes: /^(57014|55P03|SQLITE_BUSY.*)$/, mysql: [1205, 1317, 1969, 3024] }
const readOnly: Kind = {
  codes: /^(25006|SQLITE_READONLY.*)$/,
  mysql: [1792, 1836],
  message: /^The \w+ server is running with the --(super-)?read-only/,
}
const noConnection: Kind = { codes: /^(53300|57P03)$/, mysql: [1040, 1047, 1203, 1226] }
const networkFailure: Kind = {
  codes: /^(E[A-Z]{3,}|EAI_AGAIN|PROTOCOL_CONNECTION_LOST)$/,
  mysql: [],
  message:
    /^(Connection terminated|timeout exceeded when trying to connect|Query read timeout)|connection error and is not queryable|connection is in closed state/,
}
const endedByServer: Kind = { codes: /^(08...|25P0[34]|57P0[125])$/, mysql: [1053, 1927] }

/** Where each database names the column or the CHECK that refused a value. MySQL quotes the value before it. */
const namesOfRefusers = [
  /for column (?:`.*`\.)?[`']([^`']+)[`'] at row \d+$/,
  /^(?:Column|Field|CONSTRAINT|Check constraint) [`']([^`']+)[`']/,
  /^(?:cannot |column |The value specified for).*?["']([^"']+)["']/,
  /^(?:NOT NULL constraint failed:|cannot store \w+ value in \w+ column) .*\.([^.]+)$/,
  /^CHECK constraint failed: (.+)$/,
]

function is(kind: Kind, error: unknown): boolean {
  const { code, errno, sqlState, message = '' } = error as DriverError
  const hasCode = sqlState !== undefined && errno !== undefined && kind.mysql.includes(errno)
  return hasCode || kind.codes.test(String(code)) || (kind.message?.test(message) ?? false)
}

/** Whether an error comes from the network, and not from a server that answered. */
export function isUnreachable(error: unknown): boolean {
  return is(networkFailure, error)
}

/** Whether the connection cannot be used after this error. */
export function isConnectionLost(error: unknown): boolean {
  const { fatal, severity } = error as DriverError
  // PostgreSQL also gives a code of class 08 to a statement with the wrong number of values.
  const isEnded = is(endedByServer, error) && !is(queryTooLarge, error)
  return fatal === true || severity === 'FATAL' || isEnded || isUnreachable(error)
}

/** Whether the server takes no writes, as a primary that has been demoted. */
export function isReadOnly(error: unknown): boolean {
  return is(readOnly, error)
}

/** A driver's error as a client may know it. With the table, it names the field. The driver's words stay in `cause`. */
export function translated(error: unknown, table?: Table): unknown {
  if (error instanceof HttpError || typeof error !== 'object' || error === null) {
    return error
  }
  const options = { cause: error }
  if (is(uniqueViolation, error)) {
    return taken(table && takenFields(error, table), error)
  }
  if (is(exclusionViolation, error)) {
    return taken(undefined, error)
  }
  if (is(brokenReference, error)) {
    return new Conflict('The write would break a reference between records', options)
  }
  if (is(clash, error)) {
    return new Conflict('The write clashed with another one. Try again', options)
  }
  if (table && is(counterAtItsEnd, error)) {
    return idsUsedUp(table.key.field, error)
  }
  if (is(missingValue, error)) {
    return refusal(error, table, 'needs a value')
  }
  if (is(generatedValue, error)) {
    return refusal(error, table, 'is set by the database, and cannot be given')
  }
  if (is(refusedValue, error)) {
    return refusal(error, table, 'has a value that the table does not take')
  }
  if (is(queryTooLarge, error)) {
    return new BadRequest('The query is too large for the database', options)
  }
  const isAway =
    (error as DriverError).fatal === true ||
    [timedOut, readOnly, noConnection, networkFailure, endedByServer].some((kind) => is(kind, error))
  return isAway ? new Unavailable('The database is not available', options) : error
}

/** The fields of the unique index that refused a write. SQLite lists its columns, and the others name the index. */
function takenFields({ constraint, message = '' }: DriverError, { fieldsByName, fieldsByIndex }: Table): string[] {
  const index = constraint ?? /(?:for key|failed: index) '(?:[^']*\.)?([^']+)'$/.exec(message)?.[1]
  if (index !== undefined) {
    return [...(fieldsByIndex.get(index) ?? [fieldsByName.get(index) ?? []].flat())]
  }
  const columns = message.split(', ').map((name) => name.slice(name.lastIndexOf('.') + 1))
  return columns.flatMap((name) => fieldsByName.get(name) ?? [])
}

function refusal(error: DriverError, table: Table | undefined, reason: string): BadRequest {
  const field = table && refusedField(error, table)
  if (field === undefined) {
    return new BadRequest('A value is missing, too large or of a form that the table does not take', { cause: error })
  }
  const message = `${field} ${reason}`
  return new BadRequest(message, { errors: [{ path: field, message }], cause: error })
}

function refusedField({ column, constraint, message = '' }: DriverError, { fieldsByName }: Table): string | undefined {
  const name =
    column ?? constraint ?? namesOfRefusers.map((pattern) => pattern.exec(message)?.[1]).find((found) => found)
  if (name === undefined) {
    return undefined
  }
  // A CHECK with no name of its own is called `table.column` by MariaDB, and by its expression by SQLite.
  const words = name.replace(/'[^']*'/g, '').split(/[^\p{L}\p{N}_]+/u)
  const mentioned = new Set(words.flatMap((word) => fieldsByName.get(word) ?? []))
  return fieldsByName.get(name) ?? (mentioned.size === 1 ? [...mentioned][0] : undefined)
}

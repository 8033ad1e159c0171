import type * as Library from 'kysely'
import { loadKysely } from './peers'

export const kysely = loadKysely()
export const { sql } = kysely

/** A Kysely whose tables are not known to the compiler. */
export type Database = Library.Kysely<unknown>

/** A piece of SQL, with its values kept apart from its text. */
export type Sql = Library.RawBuilder<unknown>

import type * as Library from 'kysely'
import { requirePeer } from '../../errors/peer'

export const kysely = requirePeer('kysely', 'alula/sql', 'kysely@0.28') as typeof Library
export const { sql } = kysely

/** A Kysely whose tables are not known to the compiler. */
export type Database = Library.Kysely<unknown>

/** A piece of SQL, with its values kept apart from its text. */
export type Sql = Library.RawBuilder<unknown>

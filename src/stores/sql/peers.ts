/* eslint-disable @typescript-eslint/no-require-imports -- a static import would fail before it could explain */
import type Sqlite from 'better-sqlite3'
import type * as Kysely from 'kysely'
import type * as Mysql from 'mysql2'
import type * as Pg from 'pg'
import { peerFailure, requireUnbundled } from '../../errors/peer'

/** Loads the optional peer `kysely`. */
export function loadKysely(): typeof Kysely {
  try {
    return require('kysely') as typeof Kysely
  } catch (error) {
    throw peerFailure(error, 'kysely', 'alula/sql', 'kysely@0.28')
  }
}

/** Loads the optional peer `mysql2`. */
export function loadMysql(): typeof Mysql {
  try {
    return require('mysql2') as typeof Mysql
  } catch (error) {
    throw peerFailure(error, 'mysql2', 'MySQL')
  }
}

/** Loads the optional peer `pg`. */
export function loadPg(): typeof Pg {
  try {
    return require('pg') as typeof Pg
  } catch (error) {
    throw peerFailure(error, 'pg', 'PostgreSQL')
  }
}

/** Loads the optional peer `better-sqlite3`, which finds its native addon by its own folder. */
export function loadSqlite(): typeof Sqlite {
  return requireUnbundled('better-sqlite3', 'SQLite', 'better-sqlite3@12') as typeof Sqlite
}

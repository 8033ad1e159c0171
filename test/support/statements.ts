import type { Socket } from 'node:net'
import { connect } from 'alula/sql'
import Sqlite from 'better-sqlite3'
import { proxyTo } from './proxy'
import { atEnd } from './serve'

/** Calls `onStatement` for each message from a client that makes the server run a statement. */
function watchProtocol(socket: Socket, isPostgres: boolean, onStatement: () => void) {
  let unread = Buffer.alloc(0)
  // PostgreSQL's first message has no type byte.
  let typeBytes = 0
  socket.on('data', (bytes) => {
    unread = Buffer.concat([unread, bytes])
    while (unread.length >= 5) {
      const length = isPostgres ? typeBytes + unread.readInt32BE(typeBytes) : 4 + unread.readUIntLE(0, 3)
      if (unread.length < length) {
        return
      }
      const isQuery = isPostgres ? 'QE'.includes(unread.toString('latin1', 0, 1)) : unread[3] === 0 && unread[4] === 3
      if (isQuery) {
        onStatement()
      }
      typeBytes = 1
      unread = unread.subarray(length)
    }
  })
}

/** A database whose statements are counted: on the wire, or for SQLite where they enter the library. */
export async function countedDatabase(url: string) {
  let statements = 0
  let countedUrl = url
  if (url.startsWith('sqlite')) {
    const prototype = Object.getPrototypeOf(new Sqlite(':memory:').prepare('select 1'))
    for (const method of ['all', 'run', 'iterate', 'get']) {
      const original = prototype[method]
      const spy = jest.spyOn(prototype, method).mockImplementation(function (this: unknown, ...args) {
        statements++
        return original.apply(this, args)
      })
      atEnd(() => spy.mockRestore())
    }
  } else {
    countedUrl = (await proxyTo(url, (near) => watchProtocol(near, !url.startsWith('mysql'), () => statements++))).url
  }
  const db = connect(countedUrl, { pool: 1 })
  atEnd(() => db.destroy())
  async function count(call: () => unknown): Promise<[statements: number, result: any]> {
    statements = 0
    const result = await call()
    return [statements, result]
  }
  return { db, count }
}

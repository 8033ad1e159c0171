import { start } from './contender'
import { withTables } from './loads/databases'
import { http } from './loads/http'
import { calls, events } from './loads/sockets'
import { compare, task, type Race } from './measure'
import { againstPlainServer } from './shared-list'

const overHttp =
  (...load: Parameters<typeof http>): Race =>
  () =>
    compare(
      [
        start('Fastify', 'fastify'),
        start('Alula', 'alula'),
        start('Fastify, deferred', 'fastify', { DEFERS: 'yes' }),
        start('Feathers', 'feathers'),
        start('Nest', 'nest'),
      ],
      http(...load),
    )

const inTheServer =
  (METHOD: 'async' | 'sync'): Race =>
  () =>
    compare([start('Feathers', 'feathers', { METHOD }), start('Alula', 'alula', { METHOD })], task('call', 50_000))

const overSockets =
  (load: Parameters<typeof compare>[1]): Race =>
  () =>
    compare(
      [
        start('Feathers on Socket.IO', 'feathers'),
        start('Alula', 'alula', { METHOD: 'async' }),
        start('Alula on Socket.IO', 'alula', { METHOD: 'async', SOCKET_IO: 'yes' }),
      ],
      load,
    )

const onSql =
  (action: 'read' | 'create', url?: string): Race =>
  () =>
    withTables(url, 4, ([first, second, third, fourth]) =>
      compare(
        [
          start('Fastify', 'fastify', first),
          start('Alula', 'alula', second),
          start('Fastify, deferred', 'fastify', { ...third, DEFERS: 'yes' }),
          start('Feathers', 'feathers', fourth),
        ],
        http(action),
      ),
    )

const { POSTGRES_URL } = process.env

/** The loads that are counted by the server's CPU time. */
export const races: Record<string, Race> = {
  ...(POSTGRES_URL && { 'Writes to a top 20 that 1,000 users watch': () => againstPlainServer(POSTGRES_URL) }),
  'REST read': overHttp('read'),
  'REST read, one connection': overHttp('read', 1),
  'REST index, 25 rows': overHttp('index'),
  'REST create, validated': overHttp('create'),
  'SQLite read': onSql('read'),
  'SQLite create': onSql('create'),
  ...(POSTGRES_URL && {
    'PostgreSQL read': onSql('read', POSTGRES_URL),
    'PostgreSQL create': onSql('create', POSTGRES_URL),
  }),
  'Hooked call in the server, async method': inTheServer('async'),
  'Hooked call in the server, synchronous method': inTheServer('sync'),
  'Socket calls, 20 × 8 in flight': overSockets(calls),
  'Events to 1,000 sockets, 1 write in flight': overSockets(events(1)),
  'Events to 1,000 sockets, 20 in flight': overSockets(events(20)),
  'Validating one body': () =>
    compare(
      [start('class-validator', 'validation'), start('Alula', 'validation', { BY: 'alula' })],
      task('call', 20_000),
    ),
}

import { start } from './contender'
import { withTables } from './loads/databases'
import { http } from './loads/http'
import { calls, events } from './loads/sockets'
import { compare, task, type Figure } from './measure'
import { againstPlainServer } from './shared-list'

/** One load. The first contender is the one that the others are measured against. */
export type Race = () => Promise<Figure[]>

const overHttp =
  (action: Parameters<typeof http>[0]): Race =>
  () =>
    compare(
      [start('Fastify', 'fastify'), start('Alula', 'alula'), start('Feathers', 'feathers'), start('Nest', 'nest')],
      http(action),
    )

const againstFeathers =
  (load: Parameters<typeof compare>[1]): Race =>
  () =>
    compare([start('Feathers', 'feathers'), start('Alula', 'alula')], load)

const onSql =
  (action: 'read' | 'create', url?: string): Race =>
  () =>
    withTables(url, 3, ([first, second, third]) =>
      compare(
        [start('Fastify', 'fastify', first), start('Alula', 'alula', second), start('Feathers', 'feathers', third)],
        http(action),
      ),
    )

const { POSTGRES_URL } = process.env

export const races: Record<string, Race> = {
  'REST read': overHttp('read'),
  'REST index, 25 rows': overHttp('index'),
  'REST create, validated': overHttp('create'),
  'SQLite read': onSql('read'),
  'SQLite create': onSql('create'),
  ...(POSTGRES_URL && {
    'PostgreSQL read': onSql('read', POSTGRES_URL),
    'PostgreSQL create': onSql('create', POSTGRES_URL),
  }),
  'Hooked call in the server': againstFeathers(task('call', 50_000)),
  'Socket calls, 20 × 8 in flight': againstFeathers(calls),
  'Events to 1,000 sockets, 1 write in flight': againstFeathers(events(1)),
  'Events to 1,000 sockets, 20 in flight': againstFeathers(events(20)),
  ...(POSTGRES_URL && { 'Writes to a top 20 that 1,000 users watch': () => againstPlainServer(POSTGRES_URL) }),
  'Validating one body': () =>
    compare(
      [start('class-validator', 'validation'), start('Alula', 'validation', { BY: 'alula' })],
      task('call', 20_000),
    ),
}

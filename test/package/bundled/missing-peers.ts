// Prints what each use of an optional peer says, where none but kysely is installed.
/* eslint-disable @typescript-eslint/no-require-imports -- each entry point must fail on its own */
const uses: Record<string, () => unknown> = {
  pg: () => require('alula/sql').connect('postgres://127.0.0.1/none'),
  mysql2: () => require('alula/sql').connect('mysql://127.0.0.1/none'),
  'better-sqlite3': () => require('alula/sql').connect('sqlite::memory:'),
  mongodb: () => require('alula/mongo'),
  'socket.io': () => require('alula/socketio'),
  primus: () => require('alula/primus'),
  graphql: () => require('alula/graphql'),
  'fast-jwt': () => require('alula/auth'),
  'class-validator-jsonschema': () => require('alula/openapi'),
  '@fastify/multipart': () => require('alula/files'),
  ioredis: () =>
    require('alula')
      .createApp({ logger: false })
      .configure(require('alula/redis').redisEvents({ url: 'redis://127.0.0.1' })),
  express: () =>
    require('alula')
      .createApp({ logger: false })
      .use((_request: unknown, _response: unknown, next: () => void) => next())
      .listen(0)
      .then((server: { close(): void }) => server.close()),
}

const messages = Object.entries(uses).map(async ([peer, use]) => {
  try {
    await use()
    return [peer, 'It loaded']
  } catch (error) {
    return [peer, (error as Error).message]
  }
})
void Promise.all(messages).then((all) => console.log(JSON.stringify(all)))

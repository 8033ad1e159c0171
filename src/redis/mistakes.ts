import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  badRedisOptions: () => 'redisEvents() needs either a url or an ioredis client, and a positive instanceTimeout.',
  noRedis: (reason: string) =>
    `redisEvents() could not use Redis: ${reason}. Start Redis 6.2 or later, or mend the url.`,
})

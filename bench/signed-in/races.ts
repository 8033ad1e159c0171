import { start } from '../contender'
import { compare, type Race } from '../measure'
import { signedIn, type Action } from './loads'
import { dropTables, makeTables } from './tables'

let tokens: Promise<string[]> | undefined

/** The loads of the signed-in app. The first to run makes the tables, which all share. */
export function signedInRaces(DATABASE_URL: string): Record<string, Race> {
  const race =
    (action: Action, connections = 50): Race =>
    async () => {
      tokens ??= makeTables(DATABASE_URL)
      const load = signedIn(action, await tokens, connections)
      return compare(
        [
          start('Fastify', 'signed-in-fastify', { DATABASE_URL }),
          // The starter has 10 seconds. Here entries also age during the other contenders' turns.
          start('Alula', 'signed-in-alula', { DATABASE_URL, USER_CACHE: '60' }),
          start('Alula, no cache', 'signed-in-alula', { DATABASE_URL, USER_CACHE: '0' }),
          start('Fastify, deferred', 'signed-in-fastify', { DATABASE_URL, DEFERS: 'yes' }),
          start('Feathers', 'signed-in-feathers', { DATABASE_URL }),
        ],
        load,
      )
    }
  return {
    'Signed in: read by id': race('read'),
    'Signed in: my 25 newest': race('mine'),
    "Signed in: everyone's 25 newest": race('everyones'),
    'Signed in: modify by id': race('modify'),
    'Signed in: 20 rows with a parent and a count': race('related'),
    'Signed in: read by id, one connection': race('read', 1),
  }
}

/** Drops the tables, if a load made them. With KEEP_TABLES set they stay, so that the next run starts sooner. */
export async function cleanUpSignedIn(url: string): Promise<void> {
  if (tokens && !process.env.KEEP_TABLES) {
    await dropTables(url)
  }
}

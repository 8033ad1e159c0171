import type { Figure } from './measure'
import { number, table } from './report'

/** The README's figures: the signed-in app and the live list first. */
export function headline(results: ReadonlyMap<string, Figure[]>): string {
  const figureOf = (load: string, name: string): Figure => {
    const figure = results.get(load)?.find((one) => one.name === name)
    if (!figure) {
      throw new Error(`There is no figure of ${name} for "${load}"`)
    }
    return figure
  }
  const ratio = (load: string, name = 'Alula'): string => number(figureOf(load, name).ratio[0])
  const signedIn = (label: string, load: string): string[] => [
    label,
    ...['Alula', 'Alula, no cache', 'Feathers', 'Fastify, deferred'].map((name) => ratio(`Signed in: ${load}`, name)),
  ]
  const cpuOfWrite = (name: string): string =>
    `${number(1000 / figureOf('Writes to a top 20 that 1,000 users watch', name).rate[0])} ms`
  const socketCalls = 'Socket calls, 20 × 8 in flight'
  return [
    'A signed-in app on PostgreSQL, with 200,000 rows. Requests per second, where hand-written Fastify and pg are 1:',
    table([
      ['Load', 'Alula', 'Without `userCache`', 'Feathers', 'Fastify, writing as Alula does'],
      signedIn('Read by id', 'read by id'),
      signedIn('My 25 newest', 'my 25 newest'),
      signedIn("Everyone's 25 newest", "everyone's 25 newest"),
      signedIn('Modify by id', 'modify by id'),
      signedIn('20 rows with a parent and a count', '20 rows with a parent and a count'),
    ]),
    `When 1,000 users watch one live top 20, a write costs ${cpuOfWrite('Alula')} of server CPU, with each user's guards. ` +
      `Plain ws and pg, with no guards, take ${cpuOfWrite('ws and pg')}, and Remult ${cpuOfWrite('Remult')}.`,
    `Against Feathers, a hooked call to an \`async\` method is ${ratio('Hooked call in the server, async method')}× as fast. ` +
      `Calls over Socket.IO are ${ratio(socketCalls, 'Alula on Socket.IO')}× as fast, and ${ratio(socketCalls)}× over Alula's own WebSocket protocol.`,
  ].join('\n\n')
}

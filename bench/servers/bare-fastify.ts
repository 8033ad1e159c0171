import { createRequire } from 'node:module'
import type { FastifyInstance, FastifyReply } from 'fastify'

/** Loads the copy of a package that Alula runs on, and not the one that Nest pins. */
export const load = createRequire(require.resolve('alula'))

export function createFastify(): FastifyInstance {
  return (load('fastify') as () => FastifyInstance)()
}

/** The options of a route whose answer has a schema. Fields that the schema lacks are not sent. */
export const answering = (schema: object): object => ({ schema: { response: { '2xx': schema } } })

function sendNow(reply: FastifyReply, result: unknown): void {
  reply.send(result)
}

const waiting: [FastifyReply, string][] = []

function sendWaiting(): void {
  for (const [reply, json] of waiting.splice(0)) {
    reply.type('application/json; charset=utf-8').send(json)
  }
}

/** Encodes now and writes at the end of the event loop's turn, as Alula does. */
function sendLater(reply: FastifyReply, result: unknown): void {
  const json = reply.serialize(result) as string
  // Measuring joins the text's pieces into one, which is less work for the garbage collector while it waits.
  Buffer.byteLength(json)
  if (waiting.push([reply, json]) === 1) {
    setImmediate(sendWaiting)
  }
}

export const send = process.env.DEFERS ? sendLater : sendNow

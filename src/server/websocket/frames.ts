import type { Message } from '../../broadcast/message'
import { checkInput, type AppLimits } from '../../call/limits'
import { cursorOf } from '../../changes/log'
import { BadRequest } from '../../errors/http'
import { overLimit } from '../../errors/over-limit'
import { isRecord, kindOf, type Fields } from '../../values/records'
import { parseJson } from '../../wire/json'
import { frameOf } from './frame-batch'

/** What ties an answer to its call. */
export type Ref = string | number

/** Reads a frame as far as its `ref`, so that any later fault can be answered under it. */
export function parseFrame(bytes: Buffer, binary: boolean, limits: AppLimits): Fields & { ref?: Ref } {
  if (binary) {
    throw new BadRequest('A frame must be JSON text, not binary')
  }
  const frame = parseJson(bytes.toString(), 'The frame')
  if (!isRecord(frame)) {
    throw new BadRequest(`A frame must be an object, not ${kindOf(frame)}`)
  }
  // It is echoed with each change to a list, so a long one would multiply what is sent.
  if (typeof frame.ref === 'string' && frame.ref.length > limits.idLength) {
    throw overLimit('The ref', 'idLength', limits)
  }
  if (frame.ref === undefined || typeof frame.ref === 'string' || typeof frame.ref === 'number') {
    return frame
  }
  throw new BadRequest(`ref must be a string or a number, not ${kindOf(frame.ref)}`)
}

/** Checks the keys beside a frame's data and query, which the dispatch checks. */
export function checkEnvelope(frame: Fields, limits: AppLimits): void {
  checkInput(frame, 'The data', limits, 1, ['data', 'params'])
  checkInput(frame.params, 'The data', limits, 2, ['query'])
}

/** The service, method and query that a frame names. */
export function addressOf({ eventName, params }: Fields): { path: string; method: string; query: unknown } {
  const at = typeof eventName === 'string' ? eventName.lastIndexOf('::') : -1
  if (typeof eventName !== 'string' || at < 0) {
    throw new BadRequest("eventName must be text such as 'todos::index'")
  }
  if (params !== undefined && params !== null && !isRecord(params)) {
    throw new BadRequest(`params must be an object, not ${kindOf(params)}`)
  }
  return { path: eventName.slice(0, at), method: eventName.slice(at + 2), query: params?.query }
}

/** The frame for an event. */
export function eventFrame(eventName: string, json: string): string {
  return `{"eventName":${JSON.stringify(eventName)},"data":${json}}`
}

/** The bytes of a broadcast, shared by every socket that gets it. */
export function encodeMessage({ path, event, json }: Message): Buffer {
  return frameOf(eventFrame(`${path}::${event}`, json))
}

/** The same, for the sockets that keep a cursor. */
export function encodeNumbered({ path, event, json, position }: Message): Buffer {
  const cursor = position ? `"${cursorOf(position)}"` : 'null'
  return frameOf(eventFrame(`${path}::${event}`, `${json},"cursor":${cursor}`))
}

/** The frame that answers a call. */
export function answerFrame(ref: Ref, key: 'data' | 'error', json: string): string {
  return `{"ref":${JSON.stringify(ref)},"${key}":${json}}`
}

/** The frame for a change to a subscription's rows, or for its end. */
export function changeFrame(ref: Ref, key: 'data' | 'error', json: string): string {
  return `{"subscription":${JSON.stringify(ref)},"${key}":${json}}`
}

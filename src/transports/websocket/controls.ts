import type { Answer } from '../../call/dispatch'
import { checkInput } from '../../call/limits'
import { BadRequest } from '../../errors/http'
import type { Peer } from '../../events/peer'
import { methodName } from '../../service/actions'
import { andThen, type Awaitable } from '../../values/awaitable'
import { copyOf } from '../../values/copy'
import { isList, type Fields } from '../../values/records'
import { bodyOf, trimSlashes, type Gateway } from '../gateway'
import { addressOf, answerFrame, changeFrame, type Ref } from './frames'

/** What the frames that are not calls need of their socket. */
export interface Line {
  readonly gateway: Gateway
  readonly peer: Peer
  /** Whether its events carry their place in the log. */
  isNumbered: boolean
  write(frame: string): void
}

type Control = (line: Line, frame: Fields, ref: Ref) => Awaitable<void>

/** Runs a frame that has a `type`. */
export function control(line: Line, frame: Fields & { ref?: Ref }): Awaitable<void> {
  const run = controls.get(frame.type)
  if (!run) {
    throw new BadRequest(`type must be one of ${[...controls.keys()].join(', ')}`)
  }
  if (frame.ref === undefined) {
    throw new BadRequest(`A frame of the type ${String(frame.type)} needs a ref`)
  }
  return run(line, frame, frame.ref)
}

const subscribe: Control = (line, frame, ref) => {
  const { gateway, peer } = line
  const { path, method, query } = addressOf(frame)
  if (methodName(method) !== 'index') {
    throw new BadRequest('Only index can be subscribed to')
  }
  const count = peer.calls
  const call = { ...gateway.resolve(path, 'websocket'), method, id: undefined, data: undefined, form: false, count }
  const send = (key: 'data' | 'error', json: string, isFirst: boolean): void =>
    line.write((isFirst ? answerFrame : changeFrame)(ref, key, json))
  // Checked before it is copied, which recurses.
  checkInput(query, 'The query', gateway.limits)
  return gateway.feed.subscriptions.open(peer, ref, {
    mount: call.mount,
    // Copied for each run, since middleware and hooks may change it.
    index: (isFirst) =>
      andThen<Answer, unknown>(gateway.call({ ...call, query: copyOf(query), recheck: !isFirst }, peer), bodyOf),
    send: (json, isFirst) => send('data', json, isFirst),
    fail: (thrown, isFirst) => send('error', gateway.failure(thrown, peer.request, count).json, isFirst),
  })
}

const listen: Control = (line, { paths, cursor }, ref) => {
  const { peer } = line
  if (paths !== undefined && !(isList(paths) && paths.every((path) => typeof path === 'string'))) {
    throw new BadRequest("paths must be a list of services' paths")
  }
  const isFirst = !peer.hasListened
  if (!isFirst && cursor !== undefined) {
    throw new BadRequest("Only a socket's first listen frame may have a cursor")
  }
  peer.hasListened = true
  peer.paths = paths && new Set(paths.map(trimSlashes))
  // Events that are already waiting came before the socket asked, so they stay without a number.
  peer.afterEvents(() => void (line.isNumbered = true))
  answerInOrder(line, ref, { resumed: line.gateway.feed.resume(peer, cursor) })
}

/** Waits behind the socket's events, since a cursor says that all before it have been sent. */
function answerInOrder(line: Line, ref: Ref, facts?: object): void {
  const json = JSON.stringify({ ...facts, cursor: line.peer.furthest(line.gateway.feed.cursor) })
  line.peer.afterEvents(() => line.write(answerFrame(ref, 'data', json)))
}

const controls = new Map<unknown, Control>([
  ['subscribe', subscribe],
  ['unsubscribe', ({ gateway, peer }, _frame, ref) => gateway.feed.subscriptions.close(peer, ref)],
  ['listen', listen],
  ['ping', (line, _frame, ref) => answerInOrder(line, ref)],
])

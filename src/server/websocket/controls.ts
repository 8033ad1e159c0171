import type { SocketClient } from '../../broadcast/socket-client'
import type { Answer } from '../../call/dispatch'
import { checkInput, type AppLimits } from '../../call/limits'
import { BadRequest } from '../../errors/http'
import { overLimit } from '../../errors/over-limit'
import type { SocketLists } from '../../live/socket-lists'
import { methodName } from '../../service/actions'
import { andThen, type Awaitable } from '../../values/awaitable'
import { copyOf } from '../../values/copy'
import { trimSlashes } from '../../values/paths'
import { isList, type Fields } from '../../values/records'
import { memoryOfValue } from '../../wire/memory-size'
import { bodyOf, type Gateway } from '../gateway'
import type { OpenSocket } from '../open-socket'
import { frameOf } from './frame-batch'
import { addressOf, answerFrame, changeFrame, type Ref } from './frames'

/** What the frames that are not calls need of their socket. */
export interface ControlledSocket {
  readonly gateway: Gateway
  readonly client: SocketClient
  readonly session: OpenSocket
  readonly lists: SocketLists
  /** Whether its events carry their place in the log. */
  isNumbered: boolean
  writeAnswer(frame: string): void
  /** Writes a frame that no call waits for. */
  writeEvent(frame: string): void
  writeEventFrame(frame: Buffer): void
}

type Control = (socket: ControlledSocket, frame: Fields, ref: Ref) => Awaitable<void>

/** Runs a frame that has a `type`. */
export function control(socket: ControlledSocket, frame: Fields & { ref?: Ref }): Awaitable<void> {
  const run = controls.get(frame.type)
  if (!run) {
    throw new BadRequest(`type must be one of ${[...controls.keys()].join(', ')}`)
  }
  if (frame.ref === undefined) {
    throw new BadRequest(`A frame of the type ${String(frame.type)} needs a ref`)
  }
  return run(socket, frame, frame.ref)
}

const subscribe: Control = (socket, frame, ref) => {
  const { gateway, client } = socket
  const { path, method, query } = addressOf(frame)
  if (methodName(method) !== 'index') {
    throw new BadRequest('Only index can be subscribed to')
  }
  const count = client.calls
  const { mount, route } = gateway.resolve(path, 'websocket')
  const call = {
    mount,
    route,
    method,
    id: undefined,
    data: undefined,
    query,
    form: false,
    count,
    recheck: false,
    isLive: true,
  }
  const encodeChange = (json: string): Buffer => frameOf(changeFrame(ref, 'data', json))
  // Checked before it is copied, which recurses.
  checkInput(query, 'The query', gateway.limits)
  return socket.lists.open(ref, {
    mount,
    queryBytes: memoryOfValue([frame.eventName, query]),
    // Copied for each run, since middleware and hooks may change it.
    index: (isFirst) =>
      andThen<Answer, unknown>(gateway.call({ ...call, query: copyOf(query), recheck: !isFirst }, client), bodyOf),
    send(update, isFirst) {
      if (isFirst) {
        socket.writeAnswer(answerFrame(ref, 'data', update.json))
      } else {
        socket.writeEventFrame(update.encodedFor(ref, encodeChange))
      }
    },
    fail(thrown, isFirst) {
      const { json } = socket.session.failure(thrown, count)
      if (isFirst) {
        socket.writeAnswer(answerFrame(ref, 'error', json))
      } else {
        socket.writeEvent(changeFrame(ref, 'error', json))
      }
    },
  })
}

const listen: Control = (socket, { paths, cursor }, ref) => {
  const { client } = socket
  const wanted = pathsIn(paths, socket.gateway.limits)
  const isFirst = !client.hasListened
  if (!isFirst && cursor !== undefined) {
    throw new BadRequest("Only a socket's first listen frame may have a cursor")
  }
  client.hasListened = true
  client.paths = wanted
  // Events that are already waiting came before the socket asked, so they stay without a number.
  client.afterEvents(() => {
    socket.isNumbered = true
  })
  const { broadcaster, idempotentOnSocket } = socket.gateway
  const resumed = broadcaster.resume(client, cursor)
  answerInOrder(socket, ref, { resumed, idempotent: isFirst ? idempotentOnSocket : undefined })
}

function pathsIn(paths: unknown, limits: AppLimits): Set<string> | undefined {
  if (paths === undefined) {
    return undefined
  }
  if (!isList(paths) || !paths.every((path) => typeof path === 'string')) {
    throw new BadRequest("paths must be a list of services' paths")
  }
  if (paths.length > limits.listLength) {
    throw overLimit('The list of paths', 'listLength', limits)
  }
  return new Set(paths.map(trimSlashes))
}

/** Waits behind the socket's events, since a cursor says that all before it have been sent. */
function answerInOrder(socket: ControlledSocket, ref: Ref, facts?: object): void {
  const json = JSON.stringify({ ...facts, cursor: socket.client.furthest(socket.gateway.broadcaster.cursor) })
  socket.client.afterEvents(() => socket.writeAnswer(answerFrame(ref, 'data', json)))
}

const controls = new Map<unknown, Control>([
  ['subscribe', subscribe],
  ['unsubscribe', ({ lists }, _frame, ref) => lists.close(ref)],
  ['listen', listen],
  ['ping', (socket, _frame, ref) => answerInOrder(socket, ref)],
])

import { checkInput, type AppLimits } from '../../call/limits'
import { BadRequest } from '../../errors/http'
import { overLimit } from '../../errors/over-limit'
import type { SocketLists } from '../../live/socket-lists'
import { methodName } from '../../service/actions'
import type { Awaitable } from '../../values/awaitable'
import { trimSlashes } from '../../values/paths'
import { isList, type Fields } from '../../values/records'
import { memoryOfValue } from '../../wire/memory-size'
import { addressOf, answerFrame, type Ref } from './frames'
import { Subscription, type SubscribedSocket } from './subscription'

/** What the frames that are not calls need of their socket. */
export interface ControlledSocket extends SubscribedSocket {
  readonly lists: SocketLists
  /** Whether its events carry their place in the log. */
  isNumbered: boolean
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
  const { gateway } = socket
  const { path, method, query } = addressOf(frame)
  if (methodName(method) !== 'index') {
    throw new BadRequest('Only index can be subscribed to')
  }
  const { mount, route } = gateway.resolve(path, 'websocket')
  // Checked once for all of the list's calls, and before it is copied, which recurses.
  checkInput(query, 'The query', gateway.limits)
  const queryBytes = memoryOfValue([frame.eventName, query])
  return socket.lists.open(ref, new Subscription(socket, ref, { mount, route, method, query }, queryBytes))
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

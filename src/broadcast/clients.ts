import type { Listeners } from '../call/listeners'
import type { Mount } from '../call/mount'
import type { Caller } from '../guards/middleware'
import type { Connection } from '../service/params'
import { audienceOf, type Audience } from './audience'
import { Channels } from './channels'
import { decidingMethodsOf } from './deciding-methods'
import { SocketClient, type ClientSocket } from './socket-client'
import { StrayFilters } from './stray-filters'

/** Who may hear one service's events. */
export interface ServiceAudiences {
  readonly byEvent: ReadonlyMap<string, Audience>
  readonly strayFilters: StrayFilters
}

/** An app's connected clients: the channels that they are in, and what each may hear. */
export class Clients {
  readonly channels = new Channels()
  readonly byConnection = new Map<Connection, SocketClient>()
  readonly #appListeners: Listeners
  readonly #byMount = new Map<Mount, ServiceAudiences>()
  readonly #audiences: Audience[] = []

  constructor(appListeners: Listeners) {
    this.#appListeners = appListeners
  }

  /** Sets up the audiences of a service whose events go to clients. Events with the same guards share one. */
  addService(mount: Mount): void {
    const strayFilters = new StrayFilters(mount)
    const byMethods = new Map<string, Audience>()
    const byEvent = new Map<string, Audience>()
    for (const event of mount.definition.declaration.events.keys()) {
      const deciding = decidingMethodsOf(mount.definition, event)
      const key = JSON.stringify(deciding)
      const audience = byMethods.get(key) ?? audienceOf(mount, deciding, strayFilters)
      byMethods.set(key, audience)
      byEvent.set(event, audience)
    }
    this.#audiences.push(...byMethods.values())
    this.#byMount.set(mount, { byEvent, strayFilters })
  }

  audiencesOf(mount: Mount): ServiceAudiences | undefined {
    return this.#byMount.get(mount)
  }

  /** Admits a socket. `params` is what its transport's own middleware gave the connection. */
  connect(caller: Caller, socket: ClientSocket, params?: object): SocketClient {
    const client = new SocketClient(caller, socket, this.judgeAgain)
    const { connection } = client
    Object.assign(connection, params, { provider: caller.provider })
    this.channels.open(connection)
    // Listeners come first, since they may give the connection what its guards look for.
    this.#appListeners.emit('connection', connection)
    this.byConnection.set(connection, client)
    this.judgeAgain(connection)
    return client
  }

  disconnect(client: SocketClient): void {
    client.isOpen = false
    this.byConnection.delete(client.connection)
    for (const audience of this.#audiences) {
      audience.remove(client)
    }
    this.channels.close(client.connection)
    this.#appListeners.emit('disconnect', client.connection)
  }

  /** Runs every guard of reading again for a connection, whose user has changed or may have. An arrow function, since clients keep it. */
  readonly judgeAgain = (connection: Connection): void => {
    const client = this.byConnection.get(connection)
    if (!client) {
      return
    }
    client.socket.userChanged?.()
    for (const audience of this.#audiences) {
      audience.judge(client)
    }
  }
}

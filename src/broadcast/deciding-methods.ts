import type { ServiceDefinition } from '../call/definition'

const reading = ['index', 'read']

/** Lists of methods. A client may hear an event if it passes the guards of every method in one of the lists. */
export type DecidingMethods = readonly (readonly string[])[]

/** The methods whose guards decide who hears an event. */
export function decidingMethodsOf({ declaration }: ServiceDefinition, event: string): DecidingMethods {
  if (isReadable(declaration)) {
    return [reading]
  }
  // With nothing to read, the method that sends the event decides. Any method may have sent an event of the author's own.
  const methods = [...declaration.methods.values()].map(({ signature }) => signature)
  const senders = methods.filter((signature) => signature.event === event)
  const deciding = senders.length > 0 ? senders : methods
  return deciding.length > 0 ? deciding.map(({ name }) => [...reading, name]) : [reading]
}

/** Whether events go out with no publisher: not on a path with parameters, nor where reading is kept from clients. */
export function broadcastsByDefault(definition: ServiceDefinition): boolean {
  const mayRead = reading.some((method) => definition.exposes(method))
  return definition.parameters.length === 0 && (mayRead || !isReadable(definition.declaration))
}

function isReadable({ methods }: ServiceDefinition['declaration']): boolean {
  return reading.some((method) => methods.has(method))
}

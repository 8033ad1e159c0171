import type { Method } from '../service/callbacks'

/**
 * The prototype of a hooked service, which hands each name that the hooked service lacks to the service itself.
 * It is a proxy because a service may gain a property at any time, as it often does in `setup`.
 * Clients never get here: their calls go by the table of actions and exposed methods.
 * `defaults` are members that give way to a service's own of the same name.
 */
export function ownMembersOf(layers: () => readonly object[], defaults: object): object {
  const layerWith = (name: string | symbol): object | undefined =>
    name in Object.prototype ? undefined : layers().find((layer) => name in layer)

  return new Proxy(defaults, {
    has: (plain, name) => name in plain || layerWith(name) !== undefined,
    get(plain, name, hooked): unknown {
      const layer = layerWith(name)
      if (!layer) {
        return Reflect.get(plain, name, hooked)
      }
      const member: unknown = Reflect.get(layer, name)
      // Bound, since its #private fields are on the service and not on the hooked service.
      const isMethod = typeof member === 'function' && !Object.hasOwn(layer, name)
      return isMethod ? (member as Method).bind(layer) : member
    },
    set(plain, name, value, hooked) {
      const layer = layerWith(name)
      const isProperty = layer && typeof Reflect.get(layer, name) !== 'function'
      return isProperty ? Reflect.set(layer, name, value) : Reflect.set(plain, name, value, hooked)
    },
  })
}

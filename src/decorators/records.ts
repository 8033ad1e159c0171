import type { MiddlewareSource } from '../guards/middleware'
import type { Rule, RuleMap } from '../guards/rules'
import type { HookEntry } from '../hooks/registration'
import { isRecord, type Class } from '../values/records'
import { mistakes } from './mistakes'

/** Wraps a call, as a transaction does. The call's error hooks and events stay outside it. */
export type Enclosure = (run: () => Promise<void>) => Promise<void>

/** The REST route and the models of an exposed method. */
export interface ActionOptions {
  /** The HTTP verb. Default: `POST`. */
  method?: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE'
  /** The path below the service's. Its parameters arrive in `params.route`. Default: the method's name. */
  path?: string
  /** A model that checks the data, as for `create`. The method gets an instance of it. */
  input?: Class
  /** The model of the result, or `[Model]` for a list. Its hidden fields are taken out, and API descriptions show it. */
  output?: Class | readonly [Class]
}

/** What one decorator recorded. */
export interface Mark {
  readonly middleware?: readonly MiddlewareSource[]
  readonly hooks?: readonly HookEntry[]
  readonly access?: Rule | RuleMap
  readonly enclosure?: { readonly name: string; readonly run: Enclosure }
  readonly action?: ActionOptions
  readonly model?: Class
  readonly appliesScope?: true
  readonly isStoreAction?: true
}

/** A mark, and where it stands. */
export interface PlacedMark extends Mark {
  /** The method, or `undefined` for the class. */
  readonly member: string | undefined
  readonly prototype: object
  readonly where: string
}

/** A decorator for a service's class or one of its methods. */
export type ServiceDecorator = (target: object, member?: string | symbol, descriptor?: PropertyDescriptor) => void

const places = { class: 'a service class', method: "a service's method", both: 'a service class or one of its methods' }
const marks = new WeakMap<object, PlacedMark[]>()

/** Makes a decorator that checks where it stands and records a mark there. */
export function marker(
  name: string,
  place: keyof typeof places,
  mark: (where: string, member: string | undefined) => Mark,
): ServiceDecorator {
  return (target, key: unknown, descriptor) => {
    // A standard decorator is given a context object where a legacy one gets the member's name.
    if (isRecord(key)) {
      throw mistakes.standardDecorators(name, String(key.name))
    }
    const member = (key as string | undefined)?.toString()
    const owner = (typeof target === 'function' ? target : target.constructor) as { name: string; prototype: object }
    const where = member === undefined ? owner.name : `${owner.name}.${member}`
    const isOnInstanceMethod = target !== owner && typeof descriptor?.value === 'function'
    const isWellPlaced = member === undefined ? place !== 'method' : place !== 'class' && isOnInstanceMethod
    if (!isWellPlaced) {
      throw mistakes.misplacedDecorator(name, where, places[place])
    }
    const { prototype } = owner
    // Decorators are applied from the bottom up, and are to run from the top down.
    const placed = { ...mark(where, member), member, prototype, where }
    marks.set(prototype, [placed, ...(marks.get(prototype) ?? [])])
  }
}

/** The marks on an object's classes, base class first. */
export function marksOf(service: object): PlacedMark[] {
  const prototype = Object.getPrototypeOf(service) as object | null
  return prototype ? [...marksOf(prototype), ...(marks.get(prototype) ?? [])] : []
}

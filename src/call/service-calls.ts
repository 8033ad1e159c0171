import { hookEntries, isClassWith, type HookEntry } from '../hooks/registration'
import type { HookType } from '../hooks/types'
import { actionNamed, actions, type Signature } from '../service/actions'
import type { Method } from '../service/callbacks'
import type { Params } from '../service/params'
import type { Class } from '../values/records'
import { checkHooks } from './definition'
import { checkFieldRules } from './field-rules'
import { Invocation } from './invocation'
import type { Mount } from './mount'
import { checkRule, siteOf } from './mounted-rules'
import { Plan } from './plan'
import { checkScopeRules } from './scope-checks'
import { calls, traced } from './tracing'

/** Calls a mounted service. It keeps the hooks that were added, and one plan for each method. */
export class ServiceCalls {
  readonly #mount: Mount
  readonly #addedHooks: HookEntry[] = []
  readonly #plans = new Map<string, Plan>()
  #selectionPlan: Plan | undefined

  constructor(mount: Mount) {
    this.#mount = mount
  }

  addHooks(hooks: object): void {
    const entries = hookEntries(hooks, `hooks() on '${this.#mount.path}'`)
    if (this.#mount.isBuilt) {
      checkHooks(entries, this.#methodNames)
    }
    this.#addedHooks.push(...entries)
    this.dropPlans()
  }

  /** The app's hooks and the service's, as two lists in running order. */
  hookEntriesFor(method: string, type: HookType): HookEntry[][] {
    const { definition, host } = this.#mount
    const own = [...definition.marksFor(method).flatMap(({ hooks = [] }) => hooks), ...this.#addedHooks]
    const inOrder = type === 'before' || type === 'around' ? [host.hooks, own] : [own, host.hooks]
    return inOrder.map((entries) =>
      entries.filter((entry) => entry.type === type && (entry.method === 'all' || entry.method === method)),
    )
  }

  /** The same hooks, ready to run. */
  hooksFor(method: string, type: HookType): unknown[][] {
    return this.hookEntriesFor(method, type).map((entries) =>
      entries.map(({ hook }) => {
        if (!isClassWith(hook, 'run')) {
          return hook
        }
        const instance = this.#mount.host.build(hook as Class) as { run: Method }
        return instance.run.bind(instance)
      }),
    )
  }

  planFor(method: string): Plan {
    let plan = this.#plans.get(method)
    if (!plan) {
      // An action that the service lacks gets a plan too, which refuses the call.
      const signature = this.#mount.definition.declaration.methods.get(method)?.signature ?? actionNamed(method)
      plan = new Plan(this.#mount, signature as Signature)
      this.#plans.set(method, plan)
    }
    return plan
  }

  /** The plan of `index` with no hooks, by which a relation learns which rows a caller may see. */
  get selectionPlan(): Plan {
    this.#selectionPlan ??= new Plan(this.#mount, actions.index, true)
    return this.#selectionPlan
  }

  /** Forgets the plans, so that each is rebuilt on its next call. Call it when hooks or the definition change. */
  dropPlans(): void {
    this.#plans.clear()
    this.#selectionPlan = undefined
  }

  /** Builds every plan, so that each wiring mistake shows at the start. */
  prepare(): void {
    checkHooks(this.#addedHooks, this.#methodNames)
    checkFieldRules(this.#mount)
    for (const name of this.#methodNames) {
      this.planFor(name)
      this.#mount.definition.guardsFor(name)
      for (const rule of this.#mount.definition.rulesFor(name)) {
        checkRule(rule, siteOf(this.#mount, name))
      }
    }
    checkScopeRules(this.#mount)
  }

  /** A call from server code. Its params are copied, so that hooks never change the caller's. */
  call(
    method: string | Plan,
    id: unknown,
    data: unknown,
    given: Params | undefined,
    substitute?: Invocation['substitute'],
  ): Promise<unknown> {
    // Not an async function, which would add a promise and a turn of the microtask queue to each call.
    try {
      const plan = typeof method === 'string' ? this.planFor(method) : method
      const params = given ? { ...given, query: { ...given.query } } : { query: {} }
      const call = new Invocation(plan, id, data, params)
      call.substitute = substitute
      return Promise.resolve(
        calls.hasSubscribers
          ? traced({ path: plan.path, action: plan.signature.name }, () => plan.run(call, resultOf))
          : plan.run(call, resultOf),
      )
    } catch (error) {
      return Promise.reject(error as Error)
    }
  }

  get #methodNames(): string[] {
    return [...this.#mount.definition.declaration.methods.keys()]
  }
}

/** What server code gets from a call that has run. */
function resultOf(call: Invocation, plan: Plan): unknown {
  const result = plan.signature.event ? plan.selected(call, call.context.result) : call.context.result
  return call.addIncludes ? call.addIncludes(result) : result
}

import { admitsEveryone } from '../guards/middleware'
import { anyone, refusesStrangers } from '../guards/rules'
import type { ServiceDefinition } from './definition'

/** `yes`: no middleware or rule stands in the way. `no`: a ready-made rule refuses. `maybe`: your own code decides. */
export type Openness = 'yes' | 'maybe' | 'no'

/** Whether a client that has not logged in passes a method's guards, as far as is known without running them. */
export function opennessOf(definition: ServiceDefinition, method: string): Openness {
  const rules = definition.rulesFor(method)
  if (rules.some((rule) => refusesStrangers.has(rule))) {
    return 'no'
  }
  if (rules.some((rule) => rule !== anyone)) {
    return 'maybe'
  }
  const isOpen = definition.guardsFor(method).every(({ run }) => admitsEveryone.has(run))
  return isOpen ? 'yes' : 'maybe'
}

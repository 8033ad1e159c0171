import { admitsEveryone } from '../guards/middleware'
import { anyone, refusesStrangers } from '../guards/rules'
import type { Mount } from './mount'

/** `yes`: no middleware or rule stands in the way. `no`: a ready-made rule refuses. `maybe`: your own code decides. */
export type Openness = 'yes' | 'maybe' | 'no'

/** Whether a client that has not logged in passes a method's guards, as far as is known without running them. */
export function opennessOf(mount: Mount, method: string): Openness {
  const rules = mount.rulesFor(method)
  if (rules.some((rule) => refusesStrangers.has(rule))) {
    return 'no'
  }
  const isOpen =
    rules.every((rule) => rule === anyone) && mount.guardsFor(method).every(({ run }) => admitsEveryone.has(run))
  return isOpen ? 'yes' : 'maybe'
}

import 'reflect-metadata'
import { Exclude, Expose } from 'class-transformer'
import { Field } from '../../src/model/field'
import { LeakGuard } from '../../src/model/leak-guard'
import { modelPlanOf } from '../../src/model/plan'
import { secrecyOf } from '../../src/model/secrecy'
import { clientView } from '../../src/model/view'
import { seeded } from '../support/random'

const keys = ['id', 'name', 'secret', 'password', '0', '', 'a"b\\', '${x}\n', 'constructor', 'toJSON', '__proto__']
const declarable = keys.filter((key) => key !== '__proto__')

class Account {
  @Field({ type: String }) id = 'a'
  @Field({ type: String, hidden: true }) password = 'secret'
}

const marks: ((prototype: object, key: string) => void)[] = [
  () => {},
  Field({ type: String }),
  Field({ type: String, hidden: true }),
  Field({ type: String, read: () => true }),
  Exclude(),
  Expose(),
]
const values = ['text', 'hash', 'a hash', 1, NaN, 2n, true, null, undefined, new Date(0), [], { a: 1 }, new Account()]

/** The view of a record, and the warnings that it causes. */
function outcomeOf(record: object, redacts: boolean) {
  const warnings: object[] = []
  const guard = new LeakGuard((facts) => warnings.push(facts))
  guard.watch([modelPlanOf(Account, 'id')])
  if (redacts) {
    guard.addRedactor((text) => (text === 'hash' ? undefined : text.replace('hash', '***')))
  }
  const view = clientView(record, undefined, guard) as object
  return { entries: Object.entries(view), isCopy: view !== record, prototype: Object.getPrototypeOf(view), warnings }
}

test('the flat view of a record is what the general walk gives', () => {
  const { pick, below } = seeded(20)
  let flatCount = 0
  for (let round = 0; round < 200; round++) {
    class Row {}
    declarable.forEach((key) => pick(marks)(Row.prototype, key))
    if (below(4) === 0) {
      Exclude()(Row)
    }
    const secrecy = secrecyOf(Row)
    const { flatView } = secrecy
    for (let sample = 0; sample < 15; sample++) {
      const record = new Row()
      for (let count = below(6); count > 0; count--) {
        const value = pick(values)
        const source = below(4) === 0 ? { get: () => value } : { value }
        Object.defineProperty(record, pick(keys), { ...source, enumerable: below(10) > 0, configurable: true })
      }
      const redacts = below(2) === 0
      flatCount += flatView?.(record as Record<string, unknown>, undefined) ? 1 : 0
      const flat = outcomeOf(record, redacts)
      Object.assign(secrecy, { flatView: undefined })
      expect(flat).toStrictEqual(outcomeOf(record, redacts))
      Object.assign(secrecy, { flatView })
    }
  }
  expect(flatCount).toBeGreaterThan(1000)
})

test('a hidden field is not read', () => {
  const account = Object.defineProperty(new Account(), 'password', {
    get() {
      throw new Error('Not loaded')
    },
  })
  expect(clientView(account, undefined)).toEqual({ id: 'a' })
})

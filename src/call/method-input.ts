import type { Step } from '../hooks/chain'
import type { ModelPlan } from '../model/types'
import { recordIn } from '../service/rows'
import { andThen, type Awaitable } from '../values/awaitable'
import type { Fields } from '../values/records'
import { FieldAccess, fieldRulesOf } from './field-rules'
import { mayNotWrite } from './field-writes'
import type { Invocation } from './invocation'
import type { Mount } from './mount'

/** Checks an exposed method's data against its `input` model, and gives the method an instance of that model. */
export function inputStep(mount: Mount, method: string, input: ModelPlan): Step<Invocation> {
  const rules = fieldRulesOf(input)
  const ruled = [...(rules?.write.keys() ?? [])]

  /** There is no row to judge a scope by, so a write rule must allow every row. */
  const checkWriteRules = async ({ context }: Invocation, data: Fields): Promise<void> => {
    const access = new FieldAccess(mount, context.params, rules)
    for (const field of ruled) {
      if (data[field] !== undefined && (await access.toWrite(field, method)) !== true) {
        throw mayNotWrite(field)
      }
    }
  }

  return (call) => {
    const { context, client, form } = call
    const data = recordIn(context.data ?? {}, method)
    const check = (): Awaitable<void> =>
      andThen(input.check(data, { action: 'create', client, form, fill: undefined }), (checked) => {
        context.data = input.instantiate(checked)
      })
    return client && ruled.length > 0 ? checkWriteRules(call, data).then(check) : check()
  }
}

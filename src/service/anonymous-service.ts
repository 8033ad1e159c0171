import { actions, type ActionName } from './actions'
import { mistakes } from './mistakes'
import { Service } from './service'

/** The functions that an `AnonymousService` may be made of. */
export type ServiceFunctions<Data, Id> = Partial<
  Pick<Service<Data, Id>, ActionName | 'findOne' | 'readMany' | 'setup' | 'teardown'>
>

const members = [...Object.keys(actions), 'findOne', 'readMany', 'setup', 'teardown']

/**
 * A service made of functions.
 *
 * @example
 * app.use('/echo', new AnonymousService({ read: (id) => ({ id }) }))
 */
export class AnonymousService<Data = unknown, Id = string> extends Service<Data, Id> {
  constructor(functions: ServiceFunctions<Data, Id>) {
    super()
    for (const [name, member] of Object.entries<unknown>(functions)) {
      if (!members.includes(name)) {
        throw mistakes.unknownFunction(name, members)
      }
      if (member) {
        Object.assign(this, { [name]: member })
      }
    }
  }
}

import type { Class } from '../values/records'
import { Wrapper } from './service'

/**
 * Gives any service a model, as `@Model` does for a class of your own. The model applies once it is mounted.
 *
 * @example
 * app.use('/todos', new TypedService(Todo, new MapService()))
 */
export class TypedService<Data extends object, Id = string> extends Wrapper<Data, Id> {
  constructor(model: Class<Data>, service: object) {
    super(service, { model })
  }
}

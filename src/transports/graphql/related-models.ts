import type { ModelInfo, RelationInfo, ServiceInfo } from '../../plugin'

/** A relation that the schema has, with the model that clients see of its target. */
export interface ShownRelation {
  readonly name: string
  readonly kind: RelationInfo['kind']
  readonly target: ModelInfo
}

/** Works out which of a model's relations can give a GraphQL client anything. */
export class RelatedModels {
  readonly #offered: readonly ServiceInfo[]
  readonly #describe: (path: string) => ServiceInfo
  readonly #shown = new Map<ModelInfo['type'], ShownRelation[]>()

  /** `describe` also knows the services that are not on this transport. */
  constructor(offered: readonly ServiceInfo[], describe: (path: string) => ServiceInfo) {
    this.#offered = offered
    this.#describe = describe
  }

  of(model: ModelInfo): readonly ShownRelation[] {
    let shown = this.#shown.get(model.type)
    if (!shown) {
      const isServed = this.#offered.some((service) => service.model?.type === model.type)
      shown = isServed ? model.relations.flatMap((relation) => this.#show(model, relation) ?? []) : []
      this.#shown.set(model.type, shown)
    }
    return shown
  }

  #show(model: ModelInfo, relation: RelationInfo): ShownRelation | undefined {
    const { name, kind, path, key, expose } = relation
    const service = this.#describe(path)
    const child = kind === 'parent' ? model : service.model
    if (child?.hides(key)) {
      return undefined
    }
    if (service.model && this.#offered.includes(service) && service.methods.get('index')?.exposed) {
      return { name, kind, target: service.model }
    }
    return expose && { name, kind, target: exposedModel(model, relation, service) }
  }
}

/** A model of just the exposed fields, named as `TaskAssignee`, so that the schema tells no more of a closed service. */
function exposedModel(child: ModelInfo, { name, expose = [] }: RelationInfo, parent: ServiceInfo): ModelInfo {
  const typeName = child.type.name + name.charAt(0).toUpperCase() + name.slice(1)
  const declared = [...(parent.model?.fields ?? [])].filter(([field]) => expose.includes(field))
  const undeclared = expose.filter((field) => field !== parent.idField && !parent.model?.fields.has(field))
  return {
    type: Object.defineProperty(class {}, 'name', { value: typeName }),
    idField: parent.idField,
    fields: new Map(declared),
    // Like a getter of no known type, each is shown as JSON.
    getters: new Map(undeclared.map((field) => [field, undefined])),
    relations: [],
    isOpen: false,
    hides: () => false,
    isReadonly: () => true,
  }
}

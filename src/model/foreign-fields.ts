import { isList, isRecord, type Fields } from '../values/records'
import { modelPlanOf } from './plan'
import type { ModelPlan } from './types'

/** The stored fields that one model lacks, where a store is mounted under several. */
export class ForeignFields {
  readonly #model: ModelPlan
  /** `undefined` stands for a mount with no model, which may store any field. */
  readonly #others: readonly (ModelPlan | undefined)[]
  readonly #alwaysOwn: readonly string[]
  readonly #nested = new Map<string, ForeignFields | undefined>()

  private constructor(model: ModelPlan, others: readonly (ModelPlan | undefined)[], alwaysOwn: readonly string[]) {
    this.#model = model
    this.#others = others
    this.#alwaysOwn = alwaysOwn
  }

  /** `undefined` where no other model differs. `alwaysOwn` are the fields that the store keeps under any model. */
  static of(
    model: ModelPlan,
    others: readonly (ModelPlan | undefined)[],
    alwaysOwn: readonly string[] = [],
  ): ForeignFields | undefined {
    const differing = others.filter((other) => other?.type !== model.type)
    return model.open || differing.length === 0 ? undefined : new ForeignFields(model, differing, alwaysOwn)
  }

  /** The fields that the other models declare. */
  get declared(): string[] {
    return this.#others.flatMap((other) => [...(other?.fields.keys() ?? [])])
  }

  /** Whether a field is one that only another model has. */
  has(field: string): boolean {
    return this.#lacks(field) && this.#others.some((other) => other?.fields.has(field))
  }

  /** Whether a stored record's field must not be given. */
  withholds(field: string): boolean {
    return this.has(field) || (this.#lacks(field) && this.#others.some((other) => !other || other.open))
  }

  /** A copy of a record, of the same class, without the foreign fields at any depth. */
  strip(record: Fields): Fields {
    const own = Object.entries(record)
      .filter(([field]) => !this.withholds(field))
      .map(([field, value]) => [field, stripWithin(value, this.#within(field))])
    return Object.setPrototypeOf(Object.fromEntries(own), Object.getPrototypeOf(record) as object | null) as Fields
  }

  #lacks(field: string): boolean {
    return !this.#model.fields.has(field) && !this.#alwaysOwn.includes(field)
  }

  #within(field: string): ForeignFields | undefined {
    const own = nestedModelOf(this.#model, field)
    // A field with variants has fields beyond those of its base model.
    if (!own || this.#model.fields.get(field)?.shape.variants) {
      return undefined
    }
    if (!this.#nested.has(field)) {
      const others = this.#others
        .filter((other) => !other || other.open || other.fields.has(field))
        .map((other) => other && nestedModelOf(other, field))
      this.#nested.set(field, ForeignFields.of(own, others))
    }
    return this.#nested.get(field)
  }
}

function nestedModelOf({ fields }: ModelPlan, field: string): ModelPlan | undefined {
  const type = fields.get(field)?.shape.model
  return type && modelPlanOf(type, '')
}

function stripWithin(value: unknown, foreign: ForeignFields | undefined): unknown {
  if (foreign && isList(value)) {
    return value.map((item) => stripWithin(item, foreign))
  }
  return foreign && isRecord(value) ? foreign.strip(value) : value
}

/** An item's place in a queue, by which it can leave early. */
export interface Place<Item> {
  readonly item: Item
  before: Place<Item> | undefined
  after: Place<Item> | undefined
}

/**
 * A first-in, first-out queue whose items may leave early. A busy `Set` would do the same, but V8 links each table that a
 * set has outgrown to the next. Those tables then keep what has left the set alive until a full garbage collection.
 */
export class LinkedQueue<Item> {
  size = 0
  #first: Place<Item> | undefined
  #last: Place<Item> | undefined

  get first(): Item | undefined {
    return this.#first?.item
  }

  add(item: Item): Place<Item> {
    const place = { item, before: this.#last, after: undefined }
    if (this.#last) {
      this.#last.after = place
    } else {
      this.#first = place
    }
    this.#last = place
    this.size++
    return place
  }

  /** The place must be in this queue. */
  remove(place: Place<Item>): void {
    const { before, after } = place
    if (before) {
      before.after = after
    } else {
      this.#first = after
    }
    if (after) {
      after.before = before
    } else {
      this.#last = before
    }
    place.before = undefined
    place.after = undefined
    this.size--
  }
}

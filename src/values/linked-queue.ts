/** An item's place in a queue, by which it can leave early. */
export interface Place<Item> {
  readonly item: Item
  previous: Place<Item> | undefined
  next: Place<Item> | undefined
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
    const place = { item, previous: this.#last, next: undefined }
    if (this.#last) {
      this.#last.next = place
    } else {
      this.#first = place
    }
    this.#last = place
    this.size++
    return place
  }

  /** Does nothing where the item has left already. */
  remove(place: Place<Item>): void {
    const { previous, next } = place
    if (!previous && this.#first !== place) {
      return
    }
    if (previous) {
      previous.next = next
    } else {
      this.#first = next
    }
    if (next) {
      next.previous = previous
    } else {
      this.#last = previous
    }
    place.previous = undefined
    place.next = undefined
    this.size--
  }
}

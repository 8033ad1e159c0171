/** Keeps values by a piece of SQL. A full cache starts afresh, so that odd queries cannot fill it for good. */
export class TextCache<Value> {
  readonly #values = new Map<string, Value>()
  readonly #maxEntries: number
  readonly #maxTextLength: number

  constructor(maxEntries: number, maxTextLength: number) {
    this.#maxEntries = maxEntries
    this.#maxTextLength = maxTextLength
  }

  get(text: string): Value | undefined {
    return text.length > this.#maxTextLength ? undefined : this.#values.get(text)
  }

  /** Keeps a value unless its text is too long, and gives the value back. */
  keep(text: string, value: Value): Value {
    if (text.length <= this.#maxTextLength) {
      if (this.#values.size === this.#maxEntries) {
        this.#values.clear()
      }
      this.#values.set(text, value)
    }
    return value
  }
}

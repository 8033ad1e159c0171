import { mistakes } from './mistakes'

/** Joins words, and the parts of a path, in camel case. */
export function camel(...words: string[]): string {
  return words
    .flatMap((word) => word.split(/[-/. :]/))
    .filter((part) => part !== '')
    .map((part, at) => (at === 0 ? lowerStart(part) : part.charAt(0).toUpperCase() + part.slice(1)))
    .join('')
}

/** An acronym is lowered whole: `APIKey` gives `apiKey`. */
function lowerStart(word: string): string {
  return word.replace(/^[A-Z]+(?![a-z])|^[A-Z]/, (start) => start.toLowerCase())
}

/** Things whose GraphQL names must be valid and distinct. */
export class Namespace<Value> {
  readonly #entries = new Map<string, { owner: string; value: Value }>()

  get size(): number {
    return this.#entries.size
  }

  /** `owner` tells a reader of the mistake who wanted the name. */
  add(name: string, owner: string, value: Value): void {
    if (!/^(?!__)[A-Za-z_]\w*$/.test(name)) {
      throw mistakes.graphqlBadName(name, owner)
    }
    const other = this.#entries.get(name)
    if (other) {
      throw mistakes.graphqlNameTaken(name, owner, other.owner)
    }
    this.#entries.set(name, { owner, value })
  }

  toObject(): Record<string, Value> {
    return Object.fromEntries([...this.#entries].map(([name, { value }]) => [name, value]))
  }
}

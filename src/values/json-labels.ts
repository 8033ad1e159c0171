const maxLabels = 2000
const maxKeyLength = 64

/** The JSON text that stands before a field's value. */
export class Label {
  readonly key: string
  /** `{"key":` */
  readonly asFirst: string
  /** `,"key":` */
  readonly asLater: string
  /** The label that last came after this one. Rows have their keys in one order, so it mostly saves the lookup. */
  next: Label | undefined = undefined

  constructor(key: string) {
    this.key = key
    // `join` makes flat strings, which are faster to copy later than those that `+` makes.
    this.asFirst = ['{', JSON.stringify(key), ':'].join('')
    this.asLater = [',', JSON.stringify(key), ':'].join('')
  }
}

const labels = new Map<string, Label>()

/** Stands before the first field of every record. */
export const recordStart = new Label('')

/** The label of a key, given the label of the field before it. */
export function labelAfter(previous: Label, key: string): Label {
  const { next } = previous
  if (next?.key === key) {
    return next
  }
  if (key.length > maxKeyLength) {
    return new Label(key)
  }
  previous.next = labels.get(key) ?? keepLabel(key)
  return previous.next
}

function keepLabel(key: string): Label {
  if (labels.size === maxLabels) {
    labels.clear()
    recordStart.next = undefined
  }
  const label = new Label(key)
  labels.set(key, label)
  return label
}

/** A seeded source of choices (xorshift). */
export function seeded(seed: number) {
  let state = Math.imul(seed, 2654435761) || 1
  const below = (count: number) => {
    state ^= state << 13
    state ^= state >>> 17
    state ^= state << 5
    return (state >>> 0) % count
  }
  return { below, pick: <Item>(items: readonly Item[]) => items[below(items.length)]! }
}

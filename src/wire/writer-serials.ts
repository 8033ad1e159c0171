const mostWriters = 1000

/** The last serial number that was read of each instance. It tells an entry that was sent twice. */
export class WriterSerials {
  readonly #serials = new Map<string, number>()

  /** Notes an entry, and says whether it was read before. */
  isRepeat(writer: string, serial: number): boolean {
    if (serial <= (this.#serials.get(writer) ?? 0)) {
      return true
    }
    this.#serials.delete(writer)
    this.#serials.set(writer, serial)
    if (this.#serials.size > mostWriters) {
      const [longestSilent = ''] = this.#serials.keys()
      this.#serials.delete(longestSilent)
    }
    return false
  }
}

/** Lets a few costly jobs run at a time. Callers take turns, so one with many jobs delays another by one job at most. */
export class FairQueue {
  /** Each caller's waiting jobs. The first caller in the map is next. */
  readonly #waiting = new Map<string, (() => void)[]>()
  #freePlaces: number

  constructor(places: number) {
    this.#freePlaces = places
  }

  /** How many jobs a caller has waiting. */
  waitingFor(caller: string): number {
    return this.#waiting.get(caller)?.length ?? 0
  }

  /** Waits for a place, and gives the function that frees it again. Calling that twice does no harm. */
  async enter(caller: string): Promise<() => void> {
    if (this.#freePlaces > 0) {
      this.#freePlaces--
    } else {
      const jobs = this.#waiting.get(caller) ?? []
      this.#waiting.set(caller, jobs)
      await new Promise<void>((start) => jobs.push(start))
    }
    let isHeld = true
    return () => {
      if (isHeld) {
        isHeld = false
        this.#passOn()
      }
    }
  }

  #passOn(): void {
    const [next] = this.#waiting
    if (!next) {
      this.#freePlaces++
      return
    }
    const [caller, jobs] = next
    jobs.shift()?.()
    this.#waiting.delete(caller)
    if (jobs.length > 0) {
      this.#waiting.set(caller, jobs)
    }
  }
}

import { isDeepStrictEqual } from 'node:util'
import type { Write } from '../changes/change'
import type { ChangeFeed } from '../changes/feed'
import type { Reader, ReadSet } from '../changes/read-set'
import { now, type Question, type ShareableRead, type SharingStore } from '../changes/sharing'
import type { SourceView } from '../changes/source'
import { statusOf } from '../errors/expose'
import { idKey } from '../service/ids'
import { mostVariants } from '../service/shared-rows'
import { andThen, isPromise, type Awaitable } from '../values/awaitable'
import { jsonSizeOf } from '../values/json-size'
import { sleep } from '../values/real-timers'
import { isList } from '../values/records'
import { followerOf, type Follow } from './follow-write'
import { KnownResult } from './known-result'
import { isSame } from './question-key'

/** The room that an app has for keeping answers. */
export interface Room {
  /** Takes room for an answer, or gives `false`. */
  take(bytes: number, isShared: boolean): boolean
  giveBack(bytes: number): void
  /** Whether there is time to work through this many bytes now. Following a write holds up its writer. */
  hasTimeFor(bytes: number): boolean
  /** Whether an answer is one that no limit on results would refuse. */
  isWithinLimits(rows: number, bytes: number): boolean
}

/** A read that is under way. */
interface Flight<Answer> {
  readonly startedAt: number
  readonly answer: Promise<Answer>
  /** The writes since it began, which it may or may not see. */
  readonly writes: Write[]
}

/** An answer is not used for longer, so that a write which Alula cannot see shows with a later refresh. */
const maxAgeMs = 60_000
/** Past this many writes at once, a new read is cheaper than following each. */
const mostFollowedWrites = 200
/** While clients crowd in, as after a restart, their first reads are made together this often. */
const crowd = { readers: 8, gatherMs: 25 }

/** One question that live lists have asked of a store, with its present answer. It is read once for all of them. */
export class SharedRead<Answer> implements Reader {
  readonly key: string
  readonly readers = new Set<Reader>()
  readonly #store: SharingStore
  readonly #question: Question
  readonly #reads: ReadSet
  readonly #room: Room
  readonly #follow: Follow<Answer> | undefined
  #answer: Answer | undefined
  #bytes = 0
  #flight: Flight<Answer> | undefined
  /** The results of the calls whose first read this is. */
  #knownResults: KnownResult[] | undefined
  /** When the read that gave the answer began and ended, and its time by the clock. */
  #read = { startedAt: 0, endedAt: 0, time: 0 }
  /** When each record's latest write since then was heard of. */
  #lastWriteTo: Map<string, number> | undefined

  constructor(key: string, request: ShareableRead<Answer>, changes: ChangeFeed, room: Room) {
    this.key = key
    this.#store = request.store
    this.#question = request.question
    this.#room = room
    this.#follow = followerOf(request.question, request.store) as Follow<Answer> | undefined
    this.#reads = changes.readSet(this)
    void this.#reads.record(() => request.watch())
  }

  /** Whether it would hear of writes. It would not for a store that is mounted only in another app. */
  get isWatched(): boolean {
    return !this.#reads.isEmpty
  }

  /** The answer that a list which is already open would get at once. */
  get keptAnswer(): Answer | undefined {
    return !this.#flight && Date.now() - this.#read.time < maxAgeMs ? this.#answer : undefined
  }

  knownResultFor(store: SharingStore, inputs: unknown): KnownResult | undefined {
    return store === this.#store ? this.#knownResults?.find((one) => one.isFor(inputs) && one.isCurrent) : undefined
  }

  /** Keeps a result that was made of this answer, where another list could use it. */
  remember(inputs: unknown, result: unknown, reads: readonly SharedRead<unknown>[], watchBytes: number): void {
    if (this.readers.size < 2 || this.#answer === undefined) {
      return
    }
    const known = this.#knownResults?.filter((one) => one.isCurrent) ?? []
    if (known.length < mostVariants && !known.some((one) => one.isFor(inputs))) {
      known.push(new KnownResult(inputs, result, reads, watchBytes))
    }
    this.#knownResults = known
  }

  isFor({ store, question }: ShareableRead<unknown>): boolean {
    return store === this.#store && isSame(question, this.#question)
  }

  watches(view: SourceView): boolean {
    return this.#reads.watches(view)
  }

  /** The answer, from a read that began after `notBefore`, and that knows of every write which has been heard of. */
  answer(request: ShareableRead<Answer>, notBefore: number): Awaitable<Answer> {
    const flight = this.#flight
    if (flight) {
      return this.#afterFlight(flight, request, notBefore)
    }
    const kept = this.keptAnswer
    if (kept !== undefined && this.#read.startedAt > notBefore) {
      return kept
    }
    const ageMs = Date.now() - this.#read.time
    if (
      notBefore > 0 &&
      this.readers.size >= crowd.readers &&
      ageMs >= 0 &&
      ageMs < crowd.gatherMs &&
      this.#answer !== undefined
    ) {
      return sleep(crowd.gatherMs).then(() => this.#readOrJoin(request, notBefore))
    }
    return this.#readAnew(request)
  }

  onChange(writes?: readonly Write[]): void {
    if (this.#flight) {
      // One more than is followed stands for any number.
      const known = writes?.slice(0, mostFollowedWrites + 1) ?? [{ op: 'reset' }]
      this.#flight.writes.push(...(this.#flight.writes.length > mostFollowedWrites ? [] : known))
      return
    }
    const before = this.#answer
    const mayFollow = before !== undefined && writes && this.#room.hasTimeFor(this.#bytes * writes.length)
    const after = mayFollow ? this.#followed(before, writes) : undefined
    if (after !== undefined && after === before) {
      return
    }
    this.#keep(after)
    // Only a read can refuse a list that has outgrown a limit.
    if (isList(after) && !this.#room.isWithinLimits(after.length, this.#bytes)) {
      this.#keep(undefined)
    }
    this.#tellReaders()
  }

  close(): void {
    this.#reads.close()
    this.#keep(undefined)
  }

  #readOrJoin(request: ShareableRead<Answer>, notBefore: number): Awaitable<Answer> {
    const isFresh = this.#answer !== undefined && this.#read.startedAt > notBefore
    return this.#flight || isFresh ? this.answer(request, notBefore) : this.#readAnew(request)
  }

  async #afterFlight(flight: Flight<Answer>, request: ShareableRead<Answer>, notBefore: number): Promise<Answer> {
    const mayJoin = flight.startedAt > notBefore && flight.writes.length === 0
    const askedAt = now()
    if (await request.bound?.blocks(flight.answer)) {
      return request.read()
    }
    try {
      const answer = await flight.answer
      if (mayJoin) {
        return answer
      }
    } catch (error) {
      // A refusal may be about the client that made the read, such as one whose socket closed.
      if (mayJoin && statusOf(error) >= 500) {
        throw error
      }
    }
    // The next read began after this reader asked, so it will do whatever is written meanwhile.
    const next = this.#flight
    if (!next || next.startedAt < askedAt) {
      return this.answer(request, notBefore)
    }
    const isBlocked = await request.bound?.blocks(next.answer)
    return isBlocked ? request.read() : next.answer.catch(() => this.answer(request, notBefore))
  }

  #readAnew(request: ShareableRead<Answer>): Awaitable<Answer> {
    const startedAt = now()
    const read = request.read()
    if (!isPromise(read)) {
      return this.#land(read, startedAt, [])
    }
    const writes: Write[] = []
    const landed = andThen(read, (answer) => this.#land(answer, startedAt, writes)) as Promise<Answer>
    const answer = landed.catch((error: unknown) => {
      this.#flight = undefined
      if (writes.length > 0) {
        this.onChange(undefined)
      }
      throw error
    })
    this.#flight = { startedAt, answer, writes }
    return answer
  }

  #land(read: Answer, startedAt: number, writes: readonly Write[]): Answer {
    const known = this.#answer
    // The known answer is kept where it is still right, so that all that was made of it stays shared.
    const answer = known !== undefined && isDeepStrictEqual(known, read) ? known : read
    this.#flight = undefined
    this.#read = { startedAt, endedAt: now(), time: Date.now() }
    this.#lastWriteTo = undefined
    const isCurrent = writes.length === 0 || this.#followed(answer, writes) === answer
    if (!isCurrent || answer !== known) {
      this.#keep(isCurrent ? answer : undefined)
    }
    if (!isCurrent || (known !== undefined && answer !== known)) {
      this.#tellReaders()
    }
    return answer
  }

  #followed(answer: Answer, writes: readonly Write[]): Answer | undefined {
    let followed: Answer | undefined = writes.length > mostFollowedWrites ? undefined : answer
    for (const write of writes) {
      if (followed === undefined || write.op === 'reset') {
        return undefined
      }
      followed = this.#follow?.(followed, write, this.#isInOrder(write))
    }
    return followed
  }

  /**
   * Whether the answer is from just before a write. Writes are heard of in any order, and a read may have seen one that
   * is heard of later. So the write must have begun after the read ended, and after its record's last write was heard of.
   */
  #isInOrder({ id, isWhole, startedAt = 0 }: Exclude<Write, { op: 'reset' }>): boolean {
    const key = idKey(id)
    const isInOrder = isWhole === true && startedAt > (this.#lastWriteTo?.get(key) ?? this.#read.endedAt)
    if (!this.#lastWriteTo || this.#lastWriteTo.size >= mostFollowedWrites) {
      // To forget the records, all are taken to have been written just now.
      this.#read = { ...this.#read, endedAt: this.#lastWriteTo ? now() : this.#read.endedAt }
      this.#lastWriteTo = new Map()
    }
    this.#lastWriteTo.set(key, now())
    return isInOrder
  }

  #keep(answer: Answer | undefined): void {
    this.#room.giveBack(this.#bytes)
    const bytes = answer === undefined ? 0 : jsonSizeOf(answer instanceof Map ? [...answer] : answer)
    const isKept = answer !== undefined && this.readers.size > 0 && this.#room.take(bytes, this.readers.size > 1)
    this.#answer = isKept ? answer : undefined
    this.#bytes = isKept ? bytes : 0
    this.#knownResults = undefined
  }

  #tellReaders(): void {
    for (const reader of this.readers) {
      reader.onChange()
    }
  }
}

import { LinkedQueue, type Place } from '../../src/values/linked-queue'
import { seeded } from '../support/random'

test('keeps its items in order, whichever of them leave early, or leave twice', () => {
  const { below } = seeded(7)
  const queue = new LinkedQueue<number>()
  const places: Place<number>[] = []
  for (let step = 0; step < 5000; step++) {
    if (places.length <= below(6)) {
      places.push(queue.add(step))
    } else {
      const [place] = places.splice(below(places.length), 1)
      for (let times = 1 + below(2); times > 0; times--) {
        queue.remove(place!)
      }
    }
    expect([queue.size, queue.first]).toEqual([places.length, places[0]?.item])
  }
})

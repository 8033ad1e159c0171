import { createApp, MapService, TypedService, type Params, type Patch } from 'alula'
import { createClient } from 'alula/client'

class Item {
  id!: string
  stock!: number
  views!: bigint
  price?: string
  done!: boolean
  days!: Date[]
}

class Items extends MapService<Item> {
  sell(id: string) {
    return this.modify(id, { stock: { $inc: -1 } })
  }
}

/** An override that knows nothing of operators. */
class Plain<Data> extends MapService<Data> {
  modify(id: string, data: Partial<Data>, params?: Params) {
    return super.modify(id, data, params)
  }
}

const app = createApp()
  .use('/items', new Items())
  .use('/typed', new TypedService(Item, new MapService()))
  .use('/plain', new Plain<Item>())
const client = createClient<typeof app>({ url: '' })
const patch: Patch<Item> = {
  stock: { $inc: 1 },
  views: { $inc: 1n },
  price: { $inc: '0.1' },
  days: { $add: [new Date()] },
}

export async function calls() {
  await app.service('items').modify('a', patch)
  await app.service('typed').modify(null, patch)
  await app.service('items').read('a', { lock: true })
  await app.service('items').modify('a', { price: null, stock: { $inc: 1 } })
  await app.service('typed').modify('a', { price: null })
  await app.service('typed').modify(null, { price: null })
  // @ts-expect-error null clears only an optional field
  await app.service('items').modify('a', { stock: null })
  // @ts-expect-error this override takes no null
  await app.service('plain').modify('a', { price: null })
  // @ts-expect-error a list has no $inc
  await app.service('items').modify('a', { days: { $inc: 1 } })
  // @ts-expect-error a step is a number
  await app.service('typed').modify('a', { stock: { $inc: '1' } })
  // @ts-expect-error only modify takes operators
  await app.service('items').update('a', { stock: { $inc: 1 } })

  await client.service('items').modify('a', patch, { idempotencyKey: 'k' })
  await client.service('typed').modify('a', { views: { $inc: '1' }, days: { $remove: ['2024-01-01'] }, price: null })
  await client.service('items').modify(null, { stock: { $inc: 1 } }, { query: { done: false } })
  // @ts-expect-error a boolean has no operator
  await client.service('items').modify('a', { done: { $inc: 1 } })
  // @ts-expect-error only modify takes operators
  await client.service('items').create({ stock: { $inc: 1 } })

  const page = await client.service('items').index()
  if (!Array.isArray(page)) {
    await client.service('items').index({ query: { $after: page.next } })
  }
}

import {
  Access,
  Action,
  AnonymousService,
  createApp,
  Field,
  Hook,
  MapService,
  Middleware,
  Model,
  nobody,
  Providers,
  Service,
  TypedService,
} from 'alula'
import { IsString } from 'class-validator'
import { serve } from '../support/serve'

const mount = (service: object): any => createApp().service('x', service)

test('the instance is used as it is, knows its app, and its own calls run no hooks', async () => {
  class Counter extends Service {
    #count = 0
    read() {
      return ++this.#count
    }
    index() {
      return [this.read(), this.app]
    }
    get() {
      return 'a helper'
    }
  }
  const app = createApp()
  const counter = Object.freeze(new Counter())
  const before = jest.fn()
  const hooked: any = app.service('x', counter).hooks({ before: { read: before } })
  expect(await hooked.find()).toEqual([1, app])
  expect(before).not.toHaveBeenCalled()
  expect(await hooked.get('1')).toBe(2)
  await expect(hooked.remove('1')).rejects.toMatchObject({ code: 405 })
  expect([null, 'null', 'a', 0].map(Service.toId)).toEqual([null, null, 'a', 0])
})

test('findOne and readMany default to index and read', async () => {
  const index = jest.fn((params) => (params.query.empty ? [] : [{ id: 'a' }]))
  const hooked = mount(new AnonymousService({ index, read: (id) => ({ id }) }))
  expect(await hooked.findOne()).toEqual({ id: 'a' })
  expect(index.mock.lastCall![0].query).toEqual({ $limit: 1 })
  await expect(hooked.findOne({ query: { empty: true } })).rejects.toMatchObject({ code: 404 })
  expect(await hooked.readMany(['b', 'a'])).toEqual([{ id: 'b' }, { id: 'a' }])
})

test('overrides of findOne and readMany are used, inside the hooks of index and read', async () => {
  const readMany = jest.fn((ids: readonly string[]) => ids.toReversed().map((id) => ({ id })))
  const seen: unknown[] = []
  const hooked = mount(
    new AnonymousService({ index: () => [], read: () => null, findOne: async () => ({ id: 'one' }), readMany }),
  ).hooks({
    before: async (context: any) => {
      await new Promise((resolve) => setTimeout(resolve, context.id === 'a' ? 5 : 0))
      seen.push([context.action, context.id ?? context.params.query])
      if (context.id === 'cached') {
        context.result = { id: 'cached' }
      }
    },
  })
  expect(await hooked.findOne()).toEqual({ id: 'one' })
  expect(await hooked.readMany(['a', 'cached', 'b'])).toEqual([{ id: 'a' }, { id: 'cached' }, { id: 'b' }])
  expect(readMany).toHaveBeenCalledTimes(1)
  expect(seen).toEqual(
    expect.arrayContaining([
      ['index', { $limit: 1 }],
      ['read', 'a'],
      ['read', 'b'],
    ]),
  )
})

test('a plain object may use callbacks, and so may its callers', async () => {
  const hooked = mount({
    get: (id: string, _: unknown, done: any) => setImmediate(done, id === 'bad' ? new Error('no') : null, { id }),
  })
  expect(await hooked.read('1')).toEqual({ id: '1' })
  expect(await new Promise((resolve) => hooked.get('2', (...outcome: unknown[]) => resolve(outcome)))).toEqual([
    null,
    { id: '2' },
  ])
  expect(await new Promise((resolve) => hooked.get('bad', {}, resolve))).toMatchObject({ message: 'no' })
})

test('map turns data and results, pages too, mounted or not', async () => {
  const store = new MapService<any>({ paginate: { default: 5 } })
  const mapped = store.map(
    ({ id, name }) => ({ id, title: name }),
    ({ id, title }) => ({ id, name: title }),
  )
  expect(await mapped.create({ id: '1', title: 'a' })).toEqual({ id: '1', title: 'a' })
  expect((await mount(mapped).index()).data).toEqual([{ id: '1', title: 'a' }])
  expect(await store.read('1')).toEqual({ id: '1', name: 'a' })
})

test('a model inside a map checks the decoded data', async () => {
  class Named {
    @IsString() name!: string
  }
  @Model(Named)
  class Store extends MapService<any> {}
  const hooked = mount(
    new Store().map(
      ({ name }) => ({ title: name }),
      ({ title }) => ({ name: title }),
    ),
  )
  expect(await hooked.create({ title: 'a' })).toEqual({ title: 'a' })
  await expect(hooked.create({ title: 1 })).rejects.toMatchObject({ errors: [{ path: 'name' }] })
})

test('wrappers keep all that the inner service declares, and a model reaches the store inside', async () => {
  class Row {
    @Field({ type: Number }) id!: number
  }
  const log: string[] = []
  @Middleware((req) => req.action !== 'index' || req.recheck)
  @Hook('after', { create: () => void log.push('hook') })
  class Inner extends MapService<any> {
    @Access(nobody) @Action() closed() {}
    @Action() open() {
      return 'open'
    }
    created() {
      return { filtered: true }
    }
    async setup() {
      log.push('setup')
    }
  }
  const wrapped = new TypedService(
    Row,
    new Inner({ multi: true }).map(
      (row) => row,
      (row) => row,
    ),
  )
  const app = createApp().use('/x', wrapped)
  const { http, socket } = await serve(app)
  const { heard } = await socket()
  expect((await http('POST', '/x', [{}])).body).toEqual([{ id: 1 }])
  expect([
    (await http('GET', '/x')).status,
    (await http('POST', '/x/closed')).status,
    (await http('POST', '/x/open')).body,
  ]).toEqual([403, 401, 'open'])
  expect([log, (await heard())[0].data]).toEqual([['setup', 'hook'], { filtered: true }])
  expect(await app.service('x').read('1', { provider: Providers.rest })).toBeInstanceOf(Row)
})

test('a plain class is mounted as a service, not as middleware', async () => {
  class Plain {
    find() {
      return ['plain']
    }
  }
  expect(await mount(Plain).index()).toEqual(['plain'])
})

import { setTimeout as sleep } from 'node:timers/promises'
import { createApp, health, MapService, Service } from 'alula'
import { transaction } from 'alula/sql'
import { eventually, serve, until } from '../support/serve'
import { cardFields, onBoth, sandbox } from './support'

const card = (id: string, rank = 1) => ({ id, team: 'red', rank })

onBoth('a durable listener', (dialect) => {
  test('gets each committed change from its first registration on, also those made while no app ran', async () => {
    const { instance, outside, table } = sandbox(dialect)
    const without = instance()
    await serve(without.app)
    await without.cards.create(card('early'))
    await without.app.close()

    const changes: unknown[] = []
    const first = instance()
    first.cards.onChange('all', (change: unknown) => changes.push(change))
    await serve(first.app)
    await transaction(first.db, async () => {
      await first.cards.create(card('undone'))
      throw new Error('Roll back')
    }).catch(() => {})
    await first.cards.create(card('a'))
    await until(() => changes.length > 0)
    await first.app.close()

    await outside(`update ${table} set rank = 2 where id = 'a'`, `update ${table} set id = 'b' where id = 'a'`)
    await outside(...(dialect === 'postgres' ? [`truncate ${table}`] : []))
    const second = instance()
    second.cards.onChange('all', (change: unknown) => changes.push(change))
    await serve(second.app)
    await eventually(() =>
      expect(changes).toEqual([
        { op: 'create', id: 'a', after: card('a') },
        { op: 'change', id: 'a', before: card('a'), after: card('a', 2) },
        { op: 'remove', id: 'a', before: card('a', 2) },
        { op: 'create', id: 'b', after: card('b', 2) },
        ...(dialect === 'postgres' ? [{ op: 'reset' }] : []),
      ]),
    )
  })

  test('that throws gets the same change again, later each time, and nothing overtakes it', async () => {
    const { app, cards, logs } = sandbox(dialect).instance()
    const calls: string[] = []
    cards.onChange('flaky', ({ after }: any) => {
      calls.push(after.id)
      after.id = 'spoilt'
      if (calls.length < 3) {
        throw new Error('Not yet')
      }
    })
    await serve(app)
    await cards.create([card('a'), card('b')])
    await eventually(() => expect(calls).toEqual(['a', 'a', 'a', 'b']))
    expect(logs.filter(({ listener }) => listener === 'flaky').map(({ waitMs }) => waitMs)).toEqual([100, 200])
  })

  test('runs on one instance at a time, and another goes on where it stopped', async () => {
    const { instance } = sandbox(dialect)
    const instances = [0, 1].map(() => instance({ log: { instanceTimeout: 2000 } }))
    const calls: [number, string][] = []
    instances.forEach(({ cards }, at) => cards.onChange('one', ({ id }: any) => calls.push([at, id])))
    await Promise.all(instances.map(({ app }) => serve(app)))
    await instances[0]!.cards.create(card('a'))
    await instances[1]!.cards.create(card('b'))
    await until(() => calls.length >= 2)
    const holder = calls[0]![0]
    await instances[holder]!.app.close()
    await instances[1 - holder]!.cards.create(card('c'))
    await eventually(() =>
      expect(calls).toEqual([
        [holder, 'a'],
        [holder, 'b'],
        [1 - holder, 'c'],
      ]),
    )
  })

  test("may be added in a service's setup or after the start, and waits until all services are set up", async () => {
    const { app, cards } = sandbox(dialect).instance()
    const steps: string[] = []
    class Seeder extends Service {
      async setup() {
        cards.onChange('in-setup', ({ id }: any) => steps.push(`in-setup ${id}`))
        await cards.create(card('seed'))
        await sleep(200)
        steps.push('set up')
      }
      index() {
        return []
      }
    }
    await serve(app.use('/seeder', Seeder))
    await eventually(() => expect(steps).toEqual(['set up', 'in-setup seed']))
    cards.onChange('late', ({ id }: any) => steps.push(`late ${id}`))
    await cards.create(card('a'))
    await eventually(() => expect(steps.slice(2).sort()).toEqual(['in-setup a', 'late a']))
  })

  test('that is behind holds up trimming and shows in health and the log, until it is retired', async () => {
    const { instance, outside, count, prefix } = sandbox(dialect)
    const former = instance()
    former.cards.onChange('gone', () => {})
    await serve(former.app)
    await former.app.close()

    const { app, cards, logs } = instance({ log: { instanceTimeout: 100 }, app: { limits: { logEntries: 5 } } })
    const { http } = await serve(app.configure(health()))
    for (let at = 0; at < 20; at++) {
      await cards.create(card(`c${at}`))
      await sleep(5)
    }
    await until(() => logs.some(({ msg }) => /The listener 'gone' .* is \d+ seconds behind/.test(msg)))
    await sleep(700)
    expect((await http('GET', '/health')).body).toMatchObject({ status: 'degraded', sqlEvents: 'down' })
    expect(await count('changes')).toBe(21)

    await outside(`delete from ${prefix}_log_listeners where name = 'gone'`)
    await eventually(async () => expect([await count('changes'), await count('events')]).toEqual([1, 5]))
    await eventually(async () => expect((await http('GET', '/health')).body.status).toBe('ok'))
  }, 20_000)

  test('on a view or a service with no table stops the start, and so does a name that is taken', async () => {
    const { instance, outside, table } = sandbox(dialect)
    const notes = instance().app.use('/notes', new MapService())
    notes.service('notes').onChange('n', () => {})
    await expect(notes.listen(0)).rejects.toMatchObject({ code: 'ALULA_UNTRACKED_SERVICE' })

    await outside(`create view ${table}_view as select * from ${table}`)
    const view = instance({ store: { table: `${table}_view` } })
    view.cards.onChange('n', () => {})
    await expect(view.app.listen(0)).rejects.toMatchObject({ code: 'ALULA_UNTRACKED_SERVICE' })

    const { app, store, cards } = instance()
    cards.onChange('n', () => {})
    app
      .use('/again', store(cardFields))
      .service('again')
      .onChange('n', () => {})
    await expect(app.listen(0)).rejects.toMatchObject({ code: 'ALULA_LISTENER_NAME_TAKEN' })
  })
})

test('onChange with no log stops the start, and needs a name and a function', async () => {
  const app = createApp().use('/notes', new MapService())
  expect(() => (app.service('notes') as any).onChange(() => {})).toThrow('ALULA_BAD_CHANGE_LISTENER')
  app.service('notes').onChange('n', () => {})
  await expect(app.listen(0)).rejects.toMatchObject({ code: 'ALULA_NO_DURABLE_LOG' })
})

test("a service's own member named onChange is still the one that server code gets", () => {
  class Notes extends MapService {
    onChange = (count: number) => count + 1
  }
  expect(createApp().use('/notes', Notes).service('notes').onChange(1)).toBe(2)
})

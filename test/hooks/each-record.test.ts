import { setImmediate } from 'node:timers/promises'
import { Action, BadRequest, createApp, eachRecord, MapService, rowsOf, type StoreOptions } from 'alula'
import { serve } from '../support/serve'

interface Note {
  id: string
  text: string
}

class Notes extends MapService<Note> {
  @Action() report() {
    return { text: 'report', total: 1, data: [{ text: 'inner' }] }
  }
  @Action() nothing() {}
}

const shout = eachRecord<Note>(function upper(note) {
  note.text &&= note.text.toUpperCase()
})

function start(options: StoreOptions = {}) {
  const app = createApp().use('/notes', new Notes({ multi: true, ...options }))
  return { app, notes: app.service('notes') }
}

test('a before hook gets one record, or each of a bulk create', async () => {
  const { notes } = start()
  notes.hooks({ before: shout })
  const { id } = await notes.create({ text: 'a' })
  await notes.create([{ text: 'b' }, { text: 'c' }])
  await notes.modify(id, { text: 'd' })
  expect(await notes.index()).toMatchObject([{ text: 'D' }, { text: 'B' }, { text: 'C' }])
})

test('a record that is refused stops the whole bulk create', async () => {
  const { app, notes } = start()
  notes.hooks({
    before: eachRecord(({ text }) => {
      if (text === 'bad') {
        throw new BadRequest('No bad notes')
      }
    }),
  })
  const { http } = await serve(app)
  expect((await http('POST', '/notes', [{ text: 'a' }, { text: 'bad' }])).body.message).toBe('No bad notes')
  expect((await http('POST', '/notes', [null, 1])).status).toBe(400)
  expect(await notes.index()).toEqual([])
})

test.each([{}, { paginate: { default: 5 } }, { paginate: { default: 5, total: false } }])(
  'an after hook gets each record of a result, and changes nothing that is stored: %j',
  async (options) => {
    const { notes } = start(options)
    notes.hooks({ after: shout })
    const created = await notes.create([{ text: 'a' }, { text: 'b' }])
    expect(created).toMatchObject([{ text: 'A' }, { text: 'B' }])
    expect(await notes.read(created[0]!.id)).toMatchObject({ text: 'A' })
    expect(rowsOf(await notes.index())).toMatchObject([{ text: 'A' }, { text: 'B' }])
    expect(rowsOf(await notes.inner.index())).toMatchObject([{ text: 'a' }, { text: 'b' }])
  },
)

test("an exposed method's result is one record even in a page's shape, or none", async () => {
  const { notes } = start()
  notes.hooks({ after: shout })
  expect(await notes.report()).toEqual({ text: 'REPORT', total: 1, data: [{ text: 'inner' }] })
  expect(await notes.nothing()).toBeUndefined()
})

test('an async hook finishes one record before it starts the next', async () => {
  const { notes } = start()
  const steps: string[] = []
  notes.hooks({
    before: eachRecord(async ({ text }, { action }) => {
      steps.push(`${action} ${text}`)
      await setImmediate()
      steps.push(`done ${text}`)
    }),
  })
  await notes.create([{ text: 'a' }, { text: 'b' }])
  expect(steps).toEqual(['create a', 'done a', 'create b', 'done b'])
})

test('a sync hook gives no promise', async () => {
  const { notes } = start()
  const returned: unknown[] = []
  notes.hooks({ before: (context) => void returned.push(shout(context)) })
  expect(await notes.create([{ text: 'a' }])).toMatchObject([{ text: 'A' }])
  expect(returned).toEqual([undefined])
})

test('a description names the hook inside', () => {
  const { app, notes } = start()
  notes.hooks({ before: shout })
  expect(JSON.stringify(app.describe())).toContain('"name":"upper"')
})

test.each(['around', 'error'])('as an %s hook it fails, and does not pass in silence', async (type) => {
  const { notes } = start()
  notes.hooks({ [type]: shout })
  await expect(notes.read('none')).rejects.toThrow(`eachRecord(upper) is an ${type} hook of 'notes'`)
})

test('it needs a function', () => {
  expect(() => eachRecord(undefined as never)).toThrow(expect.objectContaining({ code: 'ALULA_NOT_A_HOOK' }))
})

test.each(['sync', 'async'])('the faults that a %s hook finds in a bulk create name their record', async (kind) => {
  const { notes } = start()
  const refusal = new BadRequest('No bad notes', { errors: [{ path: 'text', message: 'is bad' }], data: 7 })
  const check = ({ text }: Partial<Note>) => {
    if (text === 'bad') {
      throw refusal
    }
  }
  notes.hooks({ before: eachRecord<Note>(kind === 'sync' ? check : (note) => Promise.resolve(note).then(check)) })
  const error = await notes.create([{ text: 'a' }, { text: 'bad' }]).catch((thrown) => thrown)
  expect(error).toBeInstanceOf(BadRequest)
  expect(error.toJSON()).toEqual({ ...refusal.toJSON(), errors: [{ path: '1.text', message: 'is bad' }] })
  await expect(notes.create({ text: 'bad' })).rejects.toMatchObject({ errors: [{ path: 'text' }] })
})

import { createApp, Field, TypedService } from 'alula'
import { serve } from '../support/serve'
import { onEveryStore } from '../support/stores'

class Row {
  @Field({ type: String }) id!: string
  @Field({ type: String }) name?: string
}

onEveryStore('a text key', (make) => {
  test('keeps its spelling when the data names it in capitals, and no other row is written', async () => {
    const { http } = await serve(createApp().use('/rows', new TypedService(Row, make({}))))
    const lower = 'abcdef01-2345-4789-8bcd-ef0123456789'
    const upper = { id: lower.toUpperCase(), name: 'Other' }
    await http('POST', '/rows', upper)
    for (const verb of ['PUT', 'PUT', 'PATCH']) {
      expect((await http(verb, `/rows/${lower}`, { id: upper.id, name: verb })).body).toEqual({ id: lower, name: verb })
    }
    expect((await http('GET', '/rows')).body).toEqual([upper, { id: lower, name: 'PATCH' }])
    expect((await http('PUT', '/rows/ann', { id: 'ANN' })).status).toBe(400)
  })
})

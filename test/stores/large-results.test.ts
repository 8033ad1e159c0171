import { createApp, Field, TypedService } from 'alula'
import { serve } from '../support/serve'
import { onEveryStore } from '../support/stores'

class Row {
  @Field({ type: String }) text?: string
  @Field({ type: Number }) rank?: number
}

onEveryStore("a client's result", (make) => {
  async function started(limits: object, count: number) {
    const app = createApp({ limits }).use('/rows', new TypedService(Row, make({ multi: true })))
    const rows: any = app.service('rows')
    const server = await serve(app.use('/facade', { find: (params: any) => rows.index(params) }))
    await rows.create(Array.from({ length: count }, (_, rank) => ({ rank, text: 'x'.repeat(100) })))
    return { ...server, rows }
  }
  const refusal = (limit: string) => ({ code: 400, message: expect.stringContaining(limit) })

  test('is whole up to resultRows, and refused past it, but not for server code', async () => {
    const { http, client, rows } = await started({ resultRows: 5 }, 6)
    expect((await http('GET', '/rows?rank[$lt]=5')).body).toHaveLength(5)
    expect((await http('GET', '/rows?$limit=5')).body).toHaveLength(5)
    for (const path of ['/rows', '/rows?$limit=6', '/facade']) {
      expect((await http('GET', path)).body).toMatchObject(refusal('resultRows limit of 5'))
    }
    await expect(client().service('rows').index()).rejects.toMatchObject(refusal('resultRows'))
    expect(await rows.index()).toHaveLength(6)
  })

  test('is refused past resultBytes', async () => {
    const { http } = await started({ resultBytes: 2000 }, 30)
    expect((await http('GET', '/rows?$limit=5')).body).toHaveLength(5)
    expect((await http('GET', '/rows')).body).toMatchObject(refusal('resultBytes limit of 2000'))
  })

  test('of a bulk write is refused before any row changes', async () => {
    const { http, rows } = await started({ resultRows: 5, resultBytes: 5000 }, 6)
    expect((await http('DELETE', '/rows?rank[$gte]=0')).body).toMatchObject(refusal('resultRows'))
    expect((await http('PATCH', '/rows?rank[$lt]=5', { text: 'y'.repeat(2000) })).body).toMatchObject(
      refusal('resultBytes'),
    )
    expect((await rows.index()).map(({ text }: Row) => text![0]).join('')).toBe('xxxxxx')
    expect((await http('DELETE', '/rows?rank[$lt]=5')).body).toHaveLength(5)
  })
})

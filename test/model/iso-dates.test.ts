import { createApp, Field, MapService, TypedService } from 'alula'
import { Transform, Type } from 'class-transformer'
import { IsDateString, IsISO8601, IsOptional, IsRFC3339, MinDate, ValidateBy } from 'class-validator'
import { serve } from '../support/serve'

class Emitted {
  @IsDateString() at!: Date
}
// The compiler emits no useful type for `any`, just as tsx emits none at all.
class Typed {
  @Type(() => Date) @IsISO8601() at: any
}
class Declared {
  @Field({ type: Date }) @IsISO8601({ strict: true }) at: any
}
class Defaulted {
  @IsDateString() at: any = new Date(0)
}

async function events(model: new () => object) {
  const app = createApp().use('/events', new TypedService<any>(model, new MapService()))
  const { http } = await serve(app)
  const found = async (query: string) => (await http('GET', `/events?${query}`)).body.map(({ id }: any) => id)
  return { http, found, service: app.service('events') }
}

test.each([Emitted, Typed, Declared, Defaulted])('%p takes ISO text and compares instants', async (model) => {
  const { http, found, service } = await events(model)
  const early = await http('POST', '/events', { id: 'early', at: '2024-05-06T12:00:00+05:00' })
  expect(early.body.at).toBe('2024-05-06T07:00:00.000Z')
  await service.create({ id: 'late', at: new Date('2024-05-06T09:00:00Z') })
  expect((await service.read('early')).at).toEqual(new Date('2024-05-06T07:00:00Z'))
  expect(await found('at[$lt]=2024-05-06T08:00:00Z')).toEqual(['early'])
  expect(await found('$sort[at]=-1')).toEqual(['late', 'early'])
  expect((await http('POST', '/events', { at: '2024-02-30' })).status).toBe(400)
})

test('a string, or a property of no known type, stays text', async () => {
  class Text {
    @IsDateString() plain!: string
    @Type(() => Date) @IsDateString() typed!: string
    @IsDateString() unknown: any
  }
  const sent = { id: '1', plain: '2024-05-06', typed: '2024-05-06', unknown: '2024-05' }
  expect((await (await events(Text)).http('POST', '/events', sent)).body).toEqual(sent)
})

test('validators of text see what was sent, and validators of dates see the date', async () => {
  const isText = ValidateBy({ name: 'isText', validator: { validate: (value) => typeof value === 'string' } })
  class Strict {
    @IsRFC3339() @isText @MinDate(new Date('2020-01-01')) at!: Date
    @IsOptional() @Type(() => Date) @IsRFC3339({ each: true }) more?: Date[]
    @IsOptional() @Type(() => Date) @Transform(({ value }) => value.trim()) @IsDateString() padded?: Date
  }
  const { http } = await events(Strict)
  const at = '2024-05-06T07:00:00Z'
  const status = async (body: object) => (await http('POST', '/events', { at, ...body })).status
  expect([await status({ more: [at], padded: at }), await status({ padded: ` ${at}` })]).toEqual([201, 201])
  expect(await status({ at: '2024-05-06' })).toBe(400)
  expect(await status({ at: '2019-05-06T07:00:00Z' })).toBe(400)
  expect(await status({ more: [at, '2024-05-06'] })).toBe(400)
})

test('a pattern still finds a year, a month or a day', async () => {
  const { http, found, service } = await events(Emitted)
  for (const at of ['2023-12-31T23:59:59.999Z', '2024-01-01', '2024-01-31T23:00:00Z', '2024-02-01']) {
    await service.create({ id: at.slice(0, 10), at })
  }
  expect(await found('at[$like]=2023%25')).toEqual(['2023-12-31'])
  expect(await found('at[$like]=2024-01-%25')).toEqual(['2024-01-01', '2024-01-31'])
  expect(await found('at[$ilike]=2024-01-31T%25')).toEqual(['2024-01-31'])
  expect((await http('GET', '/events?at[$like]=%25-01-%25')).status).toBe(400)
})

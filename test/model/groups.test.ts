import { Field, MapService, TypedService, ValidationGroups } from 'alula'
import { openapi } from 'alula/openapi'
import { IsEmpty, IsOptional, IsString, MaxLength, MinLength } from 'class-validator'
import { modelPlanOf } from '../../src/model/plan'
import { loggedApp, serve } from '../support/serve'

@ValidationGroups()
class Home {
  @IsOptional({ groups: ['modify'] }) @IsString() city?: string
}

@ValidationGroups()
class Member {
  @IsOptional({ groups: ['update'] }) @IsString() name?: string
  @IsEmpty({ groups: ['update', 'modify'] }) @MinLength(4, { groups: ['create'] }) invite?: string
  @IsOptional() @MaxLength(3, { groups: ['create'], always: true }) code?: string
  @Field({ type: Home }) home?: Home
}

async function members(model: new () => object = Member) {
  const { app, logs } = loggedApp()
  app.configure(openapi())
  const { http } = await serve(app.use('/members', new TypedService<any>(model, new MapService())))
  const faults = async (method: string, body: object) => {
    const answer = await http(method, method === 'POST' ? '/members' : '/members/1', body)
    return answer.body.errors?.map(({ path }: any) => path) ?? []
  }
  return { http, faults, logs }
}

test.each([Member, class Heir extends Member {}])('a group runs only for its action, in %p', async (model) => {
  const { faults } = await members(model)
  expect(await faults('POST', {})).toEqual(['name', 'invite'])
  expect(await faults('POST', { name: 'a', invite: 'abc' })).toEqual(['invite'])
  expect(await faults('POST', { id: '1', name: 'a', invite: 'abcd' })).toEqual([])
  expect(await faults('PUT', {})).toEqual([])
  expect(await faults('PUT', { invite: 'abcd', code: 'long' })).toEqual(['invite', 'code'])
  expect(await faults('PATCH', { invite: 'abcd', name: null })).toEqual(['name', 'invite'])
})

test('an upsert needs the fields that a create does', async () => {
  expect(await (await members()).faults('PUT', {})).toEqual(['name', 'invite'])
})

test('a nested record takes the group of the action on its owner', async () => {
  const { faults } = await members()
  expect(await faults('POST', { name: 'a', invite: 'abcd', home: {} })).toEqual(['home.city'])
  expect(await faults('POST', { id: '1', name: 'a', invite: 'abcd' })).toEqual([])
  expect(await faults('PATCH', { home: {} })).toEqual([])
})

test('OpenAPI demands only what every action does', async () => {
  const { MemberInput } = (await (await members()).http('GET', '/openapi.json')).body.components.schemas
  expect(MemberInput.required).toBeUndefined()
  expect([MemberInput.properties.invite.minLength, MemberInput.properties.code.maxLength]).toEqual([undefined, 3])
})

test('without the decorator every validator runs, and the start warns', async () => {
  class Inner {
    @IsOptional({ groups: ['update'] }) @IsString() name?: string
  }
  @ValidationGroups()
  class Outer {
    @IsString({ groups: ['admin'] }) note?: string
    @Field({ type: Inner }) inner?: Inner
  }
  const { faults, logs } = await members(Inner)
  expect(await faults('POST', {})).toEqual([])
  expect(logs.map(({ msg }) => msg)).toEqual([expect.stringContaining('Inner.name have groups')])
  expect(modelPlanOf(Outer, 'id').warnings).toEqual([
    expect.stringMatching(/Outer\.note never run/),
    expect.stringMatching(/Inner\.name have groups.*Add @ValidationGroups\(\) to Inner/),
  ])
  expect(modelPlanOf(Member, 'id').warnings).toEqual([])
})

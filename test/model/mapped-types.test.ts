import { IntersectionType, OmitType, PartialType, PickType } from '@nestjs/mapped-types'
import { createApp, Field, MapService, TypedService } from 'alula'
import { instanceToPlain, plainToInstance } from 'class-transformer'
import { IsEmail, IsOptional, IsString, validateSync } from 'class-validator'
import { modelPlanOf } from '../../src/model/plan'
import { serve } from '../support/serve'

class Account {
  @IsEmail() @Field({ unique: true }) email!: string
  @Field({ hidden: true }) token?: string
  @Field({ type: String }) budget?: string
}

class User extends Account {
  @Field({ hidden: true }) @IsString() password!: string
  @IsString() @Field({ readonly: true }) role: string = 'member'
  @Field({ type: 'decimal', index: true }) declare budget?: string
  @IsOptional() @IsString() note?: string
}

class Extra {
  @IsOptional() @IsString() motto?: string
}

describe.each<[string, new () => object]>([
  ['OmitType', class extends OmitType(User, ['note']) {}],
  ['PickType', class extends PickType(User, ['email', 'token', 'password', 'role', 'budget']) {}],
  ['PartialType', class extends PartialType(User) {}],
  ['IntersectionType', class extends IntersectionType(OmitType(User, ['note']), Extra) {}],
  ['one inside another', PartialType(OmitType(User, ['note']))],
])('%s', (_, model) => {
  test('keeps hidden, readonly and unique', async () => {
    const app = createApp().use('/users', new TypedService<any>(model, new MapService()))
    const { http } = await serve(app)
    const sent = { email: 'a@example.com', password: 'secret', token: 'secret', role: 'admin' }
    expect((await http('POST', '/users', { id: '1', ...sent })).body).toEqual({
      id: '1',
      email: 'a@example.com',
      role: 'member',
    })
    expect(await app.service('users').read('1')).toMatchObject({ password: 'secret', token: 'secret' })
    expect((await http('GET', '/users?token=secret')).status).toBe(400)
    expect((await http('POST', '/users', sent)).status).toBe(409)
  })

  test("keeps index, and the subclass's type", () => {
    expect(modelPlanOf(model, 'id').fields.get('budget')).toMatchObject({ format: 'decimal', index: true })
  })
})

test('an omitted field is gone, and its options with it', () => {
  class Admin extends OmitType(User, ['role', 'token']) {
    @IsString() role!: string
  }
  const { fields } = modelPlanOf(Admin, 'id')
  expect([fields.has('token'), fields.get('role')!.readonly]).toEqual([false, false])
})

test('@Field changes nothing for class-validator and class-transformer', () => {
  const account = plainToInstance(Account, { email: 'a@example.com', token: 't' })
  expect(instanceToPlain(account)).toEqual({ email: 'a@example.com', token: 't' })
  expect(validateSync(account, { whitelist: true })).toEqual([])
  expect(account.token).toBeUndefined()
})

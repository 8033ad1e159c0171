import { Action, createApp, Field, MapService, Model, role } from 'alula'
import { graphql } from 'alula/graphql'
import { openapi } from 'alula/openapi'
import { IsInt, IsString, Min } from 'class-validator'
import { named, withNamedUsers } from '../support/named-users'
import { serve } from '../support/serve'
import { onEveryTransport } from '../support/transports'

class Account {
  @IsString() name!: string
  @Field({ type: String, hidden: true }) pin?: string
  @Field({ type: String, hidden: true }) token?: string
}

class Transfer {
  @IsInt() @Min(1) amount!: number
  @Field({ type: Date }) at?: Date
  @IsString() currency: string = 'EUR'
  @Field({ type: Boolean, write: role('admin') }) isFree?: boolean
}

class Receipt {
  @IsString() text!: string
  @IsString() token!: string
  @Field({ type: String, hidden: true }) trace?: string
}

const receiptOf = (data: Transfer) => ({
  text: `${data instanceof Transfer} ${data.amount + 1} ${data.currency} ${data.at?.getUTCFullYear()}`,
  token: 'new',
  trace: 'inner',
  pin: '1234',
})

@Model(Account)
class Accounts extends MapService {
  @Action({ input: Transfer, output: Receipt }) transfer(data: Transfer) {
    return receiptOf(data)
  }
  @Action({ method: 'GET', input: Transfer, output: [Receipt] }) quotes(data: Transfer) {
    return [receiptOf(data)]
  }
}

const bank = () => withNamedUsers(createApp({ logger: false })).use('/accounts', Accounts)
const receipt = { text: 'true 6 EUR 2020', token: 'new' }
const sent = { amount: 5, at: '2020-01-02T00:00:00Z' }

onEveryTransport((start) => {
  test('input checks and types the data, and output hides its hidden fields', async () => {
    const { call, as } = await start(bank())
    expect(await call('accounts', 'transfer', { data: sent })).toEqual({ data: receipt })
    const { error } = await call('accounts', 'transfer', { data: { amount: 0, other: 1 } })
    expect([error.code, error.errors.map(({ path }: any) => path).sort()]).toEqual([400, ['amount', 'other']])
    expect((await call('accounts', 'transfer', { data: [sent] })).error.code).toBe(400)
    expect((await call('accounts', 'transfer', { data: {} })).error.errors[0].path).toBe('amount')

    const data = { ...sent, isFree: true }
    expect((await call('accounts', 'transfer', { data })).error.code).toBe(403)
    expect(await (await as(named('admin')))('accounts', 'transfer', { data })).toEqual({ data: receipt })
  })
})

test("a form's text and a GET's query are converted, and a server call is checked too", async () => {
  const app = bank()
  const { http } = await serve(app)
  const text = 'amount=5&at=2020-01-02T00:00:00Z'
  const form = { 'content-type': 'application/x-www-form-urlencoded' }
  expect((await http('POST', '/accounts/transfer', text, form)).body).toEqual(receipt)
  expect((await http('GET', `/accounts/quotes?${text}`)).body).toEqual([receipt])
  expect((await http('GET', '/accounts/quotes?amount=x')).status).toBe(400)
  expect((await http('POST', '/accounts/transfer')).status).toBe(400)
  await expect(app.service('accounts').transfer({ amount: 0, currency: 'EUR' })).rejects.toMatchObject({ code: 400 })
})

test('OpenAPI describes both models', async () => {
  const { http } = await serve(bank().configure(openapi()))
  const { paths, components } = (await http('GET', '/openapi.json')).body
  const schemaIn = (part: any) => part.content['application/json'].schema
  const { post } = paths['/accounts/transfer']
  expect(schemaIn(post.requestBody)).toEqual({ $ref: '#/components/schemas/TransferInput' })
  expect(schemaIn(post.responses[200])).toEqual({ $ref: '#/components/schemas/Receipt' })
  expect(components.schemas.TransferInput.required).toEqual(['amount'])
  expect(Object.keys(components.schemas.Receipt.properties)).toEqual(['text', 'token'])
  const { get } = paths['/accounts/quotes']
  expect(get.parameters[0]).toEqual({
    name: 'amount',
    in: 'query',
    required: true,
    schema: { type: 'integer', minimum: 1 },
  })
  expect(schemaIn(get.responses[200]).type).toBe('array')
})

test('GraphQL has types for both models', async () => {
  const { http } = await serve(bank().configure(graphql()))
  const ask = async (query: string) => (await http('POST', '/graphql', { query })).body
  const args = '(data: { amount: 5, at: "2020-01-02T00:00:00Z" })'
  expect((await ask(`mutation { accountsTransfer${args} { text token } }`)).data).toEqual({ accountsTransfer: receipt })
  expect((await ask(`{ accountsQuotes${args} { text token } }`)).data).toEqual({ accountsQuotes: [receipt] })
  expect((await ask(`{ accountsQuotes${args} { trace } }`)).errors[0].message).toContain('trace')
})

test('a model that is undefined is a wiring mistake', () => {
  const decorate = (options: object) => Action(options)(Accounts.prototype, 'other', { value() {} })
  expect(() => decorate({ input: undefined })).toThrow('ALULA_BAD_DECORATOR_ARGUMENT')
  expect(() => decorate({ output: [] })).toThrow('ALULA_BAD_DECORATOR_ARGUMENT')
})

import { createApp, Field, MapService, TypedService } from 'alula'
import { graphql } from 'alula/graphql'
import { openapi } from 'alula/openapi'
import { Expose, Type } from 'class-transformer'
import { IsDateString, IsOptional, IsString } from 'class-validator'
import { serve } from '../support/serve'

class Address {
  @IsString() city!: string
  @Expose() get label(): string {
    return `in ${this.city}`
  }
}

class Person {
  @IsString() name!: string
  @Field({ type: Address }) home?: Address
  @Field({ type: 'day' }) born?: string
  @Field({ type: 'decimal' }) balance?: string
  @IsOptional() @IsDateString() seenAt?: Date
  @Expose() get greeting(): string {
    return `Hello, ${this.name}`
  }
  @Expose() @Type(() => Address) get office(): any {
    return this.home
  }
  @Expose() get anything(): any {
    return 1
  }
  @Expose({ groups: ['admin'] }) get secret(): string {
    return 'secret'
  }
}

async function people() {
  const app = createApp().configure(openapi()).configure(graphql())
  const { http } = await serve(app.use('/people', new TypedService(Person, new MapService())))
  const ask = async (query: string) => (await http('POST', '/graphql', { query })).body
  return { app, http, ask }
}

test('a value sent for a getter is ignored, and a getter cannot be queried', async () => {
  const { app, http } = await people()
  const sent = { id: '1', name: 'Ada', greeting: 'x', home: { city: 'Oslo', label: 'x' } }
  expect((await http('POST', '/people', sent)).body).toMatchObject({
    greeting: 'Hello, Ada',
    home: { label: 'in Oslo' },
  })
  expect((await http('PUT', '/people/1', sent)).status).toBe(200)
  expect((await http('PATCH', '/people/1', { greeting: 'x' })).status).toBe(200)
  const stored = await app.service('people').read('1')
  expect([Object.keys(stored).sort(), Object.keys(stored.home)]).toEqual([['home', 'id', 'name'], ['city']])
  expect([stored.greeting, stored.home.label]).toEqual(['Hello, Ada', 'in Oslo'])
  for (const query of ['greeting=x', '$sort[greeting]=1', '$select=greeting']) {
    expect((await http('GET', `/people?${query}`)).status).toBe(400)
  }
})

test('OpenAPI describes getters as read-only results, and days and decimals as text', async () => {
  const { components, paths } = (await (await people()).http('GET', '/openapi.json')).body
  const { Person, PersonInput, Address } = components.schemas
  expect(Person.properties).toMatchObject({
    greeting: { type: 'string', readOnly: true },
    office: { $ref: '#/components/schemas/Address', readOnly: true },
    born: { type: 'string', format: 'date' },
    balance: { type: 'string', format: 'decimal' },
    seenAt: { type: 'string', format: 'date-time' },
  })
  expect([Person.properties.anything, Person.properties.secret]).toEqual([{ readOnly: true }, undefined])
  expect(Address.properties.label).toEqual({ type: 'string', readOnly: true })
  expect(PersonInput.properties.greeting).toBeUndefined()
  const { schema } = paths['/people'].get.parameters.find(({ name }: any) => name === 'born')
  expect(Object.keys(schema.anyOf[1].properties)).toEqual(['$ne', '$lt', '$lte', '$gt', '$gte', '$in', '$nin'])
})

test('GraphQL has getters in results only, and scalars for days and decimals', async () => {
  const { ask } = await people()
  const { data } = await ask(`{
    result: __type(name: "Person") { fields { name type { name } } }
    input: __type(name: "PersonInput") { inputFields { name } }
    filter: __type(name: "PersonFilter") { inputFields { name } }
  }`)
  expect(Object.fromEntries(data.result.fields.map(({ name, type }: any) => [name, type.name]))).toEqual({
    id: 'ID',
    name: 'String',
    home: 'Address',
    born: 'LocalDate',
    balance: 'Decimal',
    seenAt: 'String',
    greeting: 'String',
    office: 'Address',
    anything: 'JSON',
  })
  expect([...data.input.inputFields, ...data.filter.inputFields]).not.toContainEqual({ name: 'greeting' })

  await ask('mutation { createPerson(data: { name: "Ada", born: "1815-12-10", balance: 9007199254740993.10 }) { id } }')
  expect((await ask('{ people { data { greeting } } }')).data.people.data).toEqual([{ greeting: 'Hello, Ada' }])
  expect(await ask('{ people(filter: { balance: { gt: "9007199254740993" } }) { data { born balance } } }')).toEqual({
    data: { people: { data: [{ born: '1815-12-10', balance: '9007199254740993.10' }] } },
  })
})

test('a model may be called Decimal where no field is one', async () => {
  class Decimal {
    @IsString() digits!: string
  }
  const app = createApp().configure(graphql())
  const { http } = await serve(app.use('/decimals', new TypedService(Decimal, new MapService())))
  const { body } = await http('POST', '/graphql', { query: '{ __type(name: "Decimal") { kind } }' })
  expect(body.data.__type.kind).toBe('OBJECT')
})

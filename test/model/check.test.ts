import 'reflect-metadata'
import { Exclude, Expose, plainToInstance, Transform, Type } from 'class-transformer'
import * as v from 'class-validator'
import fc from 'fast-check'
import { Field } from '../../src/model/field'
import { amendModel, modelPlanOf } from '../../src/model/plan'

const check = (type, data, write = {}) =>
  (type.check ? type : modelPlanOf(type, 'id')).check(data, {
    action: 'create',
    client: true,
    form: false,
    fill: undefined,
    ...write,
  })

async function faults(type, data, write = {}) {
  try {
    await check(type, data, write)
    return {}
  } catch (error: any) {
    if (error.code !== 400) {
      throw error
    }
    return Object.fromEntries(error.errors.map(({ path, message }) => [path, message]))
  }
}
const paths = async (type, data, write = {}) => Object.keys(await faults(type, data, write)).sort()

/** Decorates by hand, so that no type metadata is emitted, as under tsx. */
function bare(fields: Record<string, any[]>, type: any = class Bare {}) {
  for (const [name, decorators] of Object.entries(fields)) {
    for (const decorate of decorators) {
      decorate(type.prototype, name)
    }
  }
  return type
}

class Address {
  @v.MinLength(2) city!: string
  @v.IsOptional() @v.IsDate() since?: Date
}

class Person {
  @v.IsString() name!: string
  @v.IsOptional() @v.IsString() bio?: string
  @v.IsIn(['member', 'admin']) role = 'member'
  @v.IsOptional() @v.IsInt() age?: number
  @Field() born?: Date
  @Field({ type: BigInt }) big?: bigint
  @Field({ type: [String] }) tags: string[] = []
  @Field({ type: () => [Address] }) homes?: Address[]
  @Field({ type: Object }) meta?: object
  @Field({ readonly: true }) karma: number = 0
  @Field({ hidden: true }) pin: string = '0000'
}

describe('writes', () => {
  test('create converts, adds fresh defaults and drops readonly values', () => {
    const sent = { id: 5, name: 'a', big: '9007199254740993', karma: 9, homes: [{ city: 'Oslo', since: '2024-01-01' }] }
    const stored: any = check(Person, sent)
    expect(stored).toStrictEqual({
      ...sent,
      role: 'member',
      big: 9007199254740993n,
      tags: [],
      karma: 0,
      pin: '0000',
      homes: [{ city: 'Oslo', since: new Date('2024-01-01') }],
    })
    expect(sent.homes[0]!.since).toBe('2024-01-01')
    expect((check(Person, sent) as any).tags).not.toBe(stored.tags)
    expect(check(Person, sent, { client: false })).toMatchObject({ karma: 9 })
  })

  test('lists every fault', async () => {
    const sent = {
      age: '3',
      born: '01/02/2024',
      big: 2 ** 60,
      tags: ['a', 1],
      homes: [{ city: 'x', zip: 1 }],
      meta: { a: ['\ud800'] },
      id: {},
      x: 1,
    }
    expect(await faults(Person, sent)).toEqual({
      name: 'name is required',
      age: 'age must be an integer number',
      born: expect.stringContaining('ambiguous'),
      big: expect.stringContaining('decimal text'),
      'tags.1': 'tags.1 must be a string',
      'homes.0.city': 'city must be longer than or equal to 2 characters',
      'homes.0.zip': 'homes.0.zip is not a known field',
      meta: expect.stringContaining('surrogate'),
      id: 'id must be a string or a number',
      x: 'x is not a known field',
    })
  })

  test('modify keeps only the keys sent, and clears only optional fields', async () => {
    const modify = { action: 'modify' }
    expect(check(Person, { name: 'b', age: undefined, bio: null }, modify)).toStrictEqual({ name: 'b', bio: null })
    expect(await paths(Person, { name: null, role: null, homes: [{}] }, modify)).toEqual([
      'homes.0.city',
      'name',
      'role',
    ])
  })

  test("a client's update leaves readonly and unsent hidden fields to the store", () => {
    expect(check(Person, { name: 'a', karma: 1 }, { action: 'update' })).toStrictEqual({
      name: 'a',
      role: 'member',
      tags: [],
    })
    expect(modelPlanOf(Person, 'id').kept).toEqual(['karma', 'pin'])
  })

  test('trusted values fill what the data lacks', () => {
    expect(check(Person, { karma: 9, bio: 'mine' }, { fill: { name: 'n', karma: 2, bio: 'x' } })).toMatchObject({
      name: 'n',
      karma: 2,
      bio: 'mine',
    })
  })

  test('a subclass adds to the rules of its parent', async () => {
    const Child = bare({ city: [v.MaxLength(3, { message: '$value is over $constraint1' })] }, class extends Address {})
    expect(await paths(Child, { city: 'x' })).toEqual(['city'])
    expect(await faults(Child, { city: '$target' })).toEqual({ city: '$target is over 3' })
  })

  test("keeps the author's words for a missing or mistyped value", async () => {
    const type = bare({ a: [v.IsString({ message: 'text' }), v.IsNotEmpty({ message: 'needed' })] })
    expect([await faults(type, {}), await faults(type, { a: 1 })]).toEqual([{ a: 'needed' }, { a: 'text' }])
  })

  test('transforms run before the checks, and one that throws is a 400', async () => {
    const type = bare({ tags: [Transform(({ value }) => value.split(',')), v.IsString({ each: true })] })
    expect(check(type, { tags: 'a,b' })).toEqual({ tags: ['a', 'b'] })
    expect(await paths(type, { tags: 5 })).toEqual(['tags'])
  })

  test('async validators see an instance, and their own failure is no 400', async () => {
    const validate = async (value, { object }: any) =>
      value === 'down' ? Promise.reject(new Error('down')) : object instanceof type && value !== 'taken'
    const type = bare({ a: [v.IsString(), v.ValidateBy({ name: 'free', validator: { validate } })] })
    expect(await check(type, { a: 'x' })).toEqual({ a: 'x' })
    expect(await paths(type, { a: 'taken', b: 1 })).toEqual(['a', 'b'])
    await expect(faults(type, { a: 'down' })).rejects.toThrow('down')
  })

  test('a modify cannot dodge a rule by leaving out the field that its condition reads', async () => {
    const type = bare({ firm: [v.IsBoolean()], vat: [v.ValidateIf((o) => o.firm), v.MinLength(3)] })
    expect(await paths(type, { vat: 'x' }, { action: 'modify' })).toEqual(['vat'])
    expect(await paths(type, { vat: 'x', firm: false }, { action: 'modify' })).toEqual([])
  })

  test('a discriminator picks the nested model', async () => {
    const Flat = bare({ floor: [v.IsInt()] }, class extends Address {})
    const type = bare({
      home: [Type(() => Address, { discriminator: { property: 'is', subTypes: [{ name: 'flat', value: Flat }] } })],
    })
    const home = { is: 'flat', city: 'Oslo', floor: 2 }
    expect(check(type, { home })).toEqual({ home })
    expect(await paths(type, { home: { ...home, floor: 'x' } })).toEqual(['home.floor'])
    expect(await paths(type, { home: { ...home, is: 'tent' } })).toEqual(['home'])
  })
})

describe('forms', () => {
  const Signup = bare({ agreed: [v.IsBoolean()] }, class extends Person {})
  const form = { form: true }

  test("read a browser's values by type", () => {
    const stored = check(
      Signup,
      { name: '007', bio: '', age: '', born: '2024-05-01T09:30', tags: 'a', homes: [{ city: '' }], agreed: 'on' },
      form,
    )
    expect(stored).toStrictEqual({
      name: '007',
      role: 'member',
      born: new Date('2024-05-01T09:30Z'),
      tags: ['a'],
      karma: 0,
      pin: '0000',
      agreed: true,
    })
    expect(check(Signup, { name: 'a', age: '3' }, form)).toMatchObject({ age: 3, agreed: false })
    expect(check(Signup, { name: 'a', agreed: ['false', 'on'] }, form)).toMatchObject({ agreed: true })
  })

  test('clear an emptied field in a modify, and tick nothing', () => {
    expect(check(Signup, { bio: '', age: '' }, { ...form, action: 'modify' })).toStrictEqual({ bio: null, age: null })
  })

  test('refuse what cannot be read', async () => {
    expect(
      await paths(Signup, { name: 'a', age: '9007199254740993', born: '2024-02-30', agreed: 'banana' }, form),
    ).toEqual(['age', 'agreed', 'born'])
  })
})

describe('plans', () => {
  enum Level {
    Low,
    High,
  }

  test('find types with no emitted metadata', () => {
    const type = bare(
      {
        id: [v.IsNumber()],
        a: [v.IsEmail()],
        b: [v.Min(0)],
        c: [v.IsInt(), v.Min(0)],
        d: [v.IsEnum(Level)],
        e: [Type(() => Date)],
        f: [Field()],
        g: [v.IsUUID('4', { each: true })],
      },
      class {
        f = false
      },
    )
    const { fields } = modelPlanOf(type, 'id')
    expect([...fields.values()].map(({ name, kind }) => `${name} ${kind}`).sort()).toEqual([
      'a string',
      'b number',
      'c integer',
      'd integer',
      'e date',
      'f boolean',
      'g json',
      'id integer',
    ])
    expect(fields.get('g')!.list).toEqual({ kind: 'string' })
  })

  test.each<[any[], RegExp]>([
    [[v.IsNotEmpty()], /Bare\.a is not known.*@Field/],
    [[v.ValidateNested()], /Bare\.a is not known/],
    [[Field({ type: Map })], /Bare\.a is Map/],
    [[Field({ type: bare({ inner: [Field()] }) })], /Bare\.inner is not known/],
    [[v.IsString(), Expose({ name: 'b' })], /ALULA_RENAMED_FIELD/],
    [[v.IsString(), Transform(() => '*', { toPlainOnly: true })], /ALULA_REPLY_TRANSFORM/],
  ])('stop at a mistake, every time (%#)', (decorators, message) => {
    const type = bare({ a: decorators })
    expect(() => modelPlanOf(type, 'id')).toThrow(message)
    expect(() => modelPlanOf(type, 'id')).toThrow(message)
  })

  test('a misspelt option is refused', () => {
    expect(() => bare({ a: [Field({ hiden: true } as any)] })).toThrow(/Bare\.a was given 'hiden'/)
  })

  test('a plain @Exclude() is hidden and readonly', () => {
    expect(modelPlanOf(bare({ a: [v.IsString(), Exclude()] }), 'id').fields.get('a')).toMatchObject({
      hidden: true,
      readonly: true,
    })
  })

  test('instances revive dates and nested models, and gain no default', () => {
    const plan = modelPlanOf(Person, 'id')
    const record = { name: 'a', extra: 1, big: '5', homes: [{ city: 'Oslo', since: '2024-01-01T00:00:00.000Z' }] }
    const person: any = plan.instantiate(record)
    expect(person).toBeInstanceOf(Person)
    expect(person.homes[0]).toBeInstanceOf(Address)
    expect(person).toEqual({ ...record, big: 5n, homes: [{ city: 'Oslo', since: new Date('2024-01-01') }] })
    expect(typeof record.homes[0]!.since).toBe('string')
    expect(plan.instantiate(person)).toBe(person)
  })

  test('an open model takes any field, and declares none', () => {
    const plan = amendModel(undefined, 'id', { hidden: ['password'], readonly: ['id'] })
    expect(check(plan, { id: 1, password: 'p', x: [1] })).toEqual({ password: 'p', x: [1] })
    expect(check(plan, { id: 1 }, { client: false })).toEqual({ id: 1 })
    expect([plan.open, plan.fields.size, plan.kept]).toEqual([true, 0, ['id', 'password']])
  })

  test('a field made readonly is so in the amended plan alone', () => {
    const plan = amendModel(modelPlanOf(Address, 'id'), 'id', { readonly: ['city'] })
    expect([check(plan, { city: 'Oslo' }), check(Address, { city: 'Oslo' })]).toEqual([{}, { city: 'Oslo' }])
  })
})

test("the verdict on each field is class-validator's, for random models and data", async () => {
  const even = () => v.ValidateBy({ name: 'even', validator: { validate: async (value) => value % 2 === 0 } })
  const Inner = bare({ n: [v.IsInt(), v.Max(3)] })
  const small = fc.integer({ min: -2, max: 6 })
  const text = fc.constantFrom('', 'a', 'ab', 'abcd', 'a@b.co')
  const families = [
    {
      base: () => [v.IsString()],
      more: [() => v.MinLength(2), () => v.IsEmail(), () => v.IsNotEmpty(), () => v.IsIn(['a', 'ab'])],
      value: text,
    },
    {
      base: () => [v.IsInt()],
      more: [() => v.Min(1), () => v.Max(4, { validateIf: (o) => o.a !== 5 }), even],
      value: small,
    },
    {
      base: () => [v.IsNumber()],
      more: [() => v.IsPositive(), () => v.IsNumber({ maxDecimalPlaces: 1 })],
      value: small.map((n) => n / 4),
    },
    { base: () => [v.IsBoolean()], more: [() => v.Equals(true)], value: fc.boolean() },
    {
      base: () => [v.IsArray(), v.IsString({ each: true })],
      more: [() => v.ArrayUnique(), () => v.MaxLength(2, { each: true })],
      value: fc.array(text, { maxLength: 3 }),
    },
    {
      base: () => [v.IsObject(), v.ValidateNested(), Type(() => Inner)],
      more: [],
      value: fc.record({ n: fc.oneof(small, text) }),
    },
  ]
  const odd = fc.constantFrom<unknown>(undefined, null, 'a', 1, 1.5, true, [1], {})
  const field = fc.constantFrom<any>(...families).chain(({ base, more, value }) =>
    fc.record({
      base: fc.constant(base),
      more: fc.subarray<any>(more),
      optional: fc.boolean(),
      value: fc.oneof(value, value, odd),
    }),
  )
  const verdicts = new Set()
  await fc.assert(
    fc.asyncProperty(fc.record({ a: field, b: field, c: field }), async (model) => {
      const entries = Object.entries<any>(model)
      const type = bare(
        Object.fromEntries(
          entries.map(([name, { base, more, optional }]) => [
            name,
            [...base(), ...more.map((make) => make()), ...(optional ? [v.IsOptional()] : [])],
          ]),
        ),
      )
      const data = Object.fromEntries(entries.map(([name, { value }]) => [name, value]))
      const theirs = (await v.validate(plainToInstance(type, data) as object)).map(({ property }) => property).sort()
      expect([...new Set((await paths(type, data)).map((path) => path[0]))]).toEqual(theirs)
      verdicts.add(theirs.length)
    }),
    { seed: 3, numRuns: 500 },
  )
  expect(verdicts.size).toBe(4)
})

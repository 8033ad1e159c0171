import { execFileSync } from 'node:child_process'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import Ajv from 'ajv/dist/2020'
import { Access, Action, anyone, createApp, Field, MapService, Model, owner, TypedService } from 'alula'
import { authentication } from 'alula/auth'
import { openapi } from 'alula/openapi'
import { Type } from 'class-transformer'
import {
  ArrayMaxSize,
  IsEmail,
  IsEnum,
  IsInt,
  IsOptional,
  IsString,
  Length,
  Matches,
  Max,
  MaxLength,
  ValidateNested,
} from 'class-validator'
import { JSONSchema } from 'class-validator-jsonschema'
import { launchServer, scratchFolder } from '../support/processes'
import { atEnd, loggedApp, serve } from '../support/serve'

enum Level {
  low,
  high,
}
class Shape {}
class Circle extends Shape {
  @IsInt() radius!: number
}
class Group extends Shape {
  @IsOptional()
  @ValidateNested()
  @Type(() => Shape, {
    discriminator: {
      property: 'kind',
      subTypes: [
        { name: 'circle', value: Circle },
        { name: 'group', value: Group },
      ],
    },
  })
  inner?: Shape
}
class Address {
  @Matches(/^\d{5}$/) zip!: string
  @IsOptional() @IsString() @Field({ hidden: true }) doorCode?: string
}
class User {
  @IsEmail() email!: string
  @Length(8, 50) password!: string
}
class Order {
  @JSONSchema({ description: 'What it is called' }) @Length(1, 5) title!: string
  @IsInt() @Max(9) count: number = 1
  @IsOptional() @IsEnum(Level) level?: Level
  @IsOptional() @MaxLength(2, { each: true }) @ArrayMaxSize(2) tags?: string[]
  @IsOptional() @ValidateNested() @Type(() => Address) address?: Address
  @IsOptional() @ValidateNested() @Type(() => Group) group?: Group
  @IsOptional() @IsString() @Field({ hidden: true }) margin?: string
  @Field({ type: String, readonly: true }) userId?: string
}

@Model(Order)
@Access({ read: anyone, write: anyone, remove: owner('userId'), archive: anyone, stats: anyone })
class Orders extends MapService<Order> {
  @Action() archive() {}
  @Action({ method: 'GET', path: '/:id/stats' }) stats() {}
}

async function start(options?: Parameters<typeof openapi>[0]) {
  const app = createApp()
    .configure(openapi(options))
    .configure(authentication({ secret: 's'.repeat(32) }))
    .use('/users', new TypedService(User, new MapService()))
    .use('/orders', new Orders({ paginate: { default: 5 }, timestamps: true, multi: ['modify'] }))
    .use('/users/:id/notes', new MapService(), { methods: ['read'] })
    .use('/live-only', new MapService(), { transports: ['websocket'] })
  const server = await serve(app)
  return { ...server, document: (await server.http('GET', options?.path ?? '/openapi.json')).body }
}

const node = (...args: string[]) => execFileSync(process.execPath, args, { encoding: 'utf8' })

test('an outside validator accepts the document, which has the routes that are offered and no others', async () => {
  const { document } = await start()
  const file = join(scratchFolder(), 'openapi.json')
  writeFileSync(file, JSON.stringify(document))
  expect(JSON.parse(node('node_modules/.bin/validate-api', file))).toEqual({ valid: true })
  expect(
    Object.entries(document.paths)
      .map(([path, verbs]) => `${path} ${Object.keys(verbs as object).sort()}`)
      .sort(),
  ).toEqual([
    '/authentication delete,post',
    '/orders get,patch,post',
    '/orders/archive post',
    '/orders/{id} delete,get,patch,put',
    '/orders/{id}/stats get',
    '/users get,post',
    '/users/{id} delete,get,patch,put',
    '/users/{id}/notes/{recordId} get',
  ])
  const { get, delete: remove } = document.paths['/orders/{id}']
  expect([get.security, remove.security]).toEqual([[{}, { bearer: [] }], [{ bearer: [] }]])
  expect(document.components.schemas.OrderInput.properties.title.description).toBe('What it is called')
})

test('a hidden field is in no result and no query, and a readonly one in no input', async () => {
  const { paths, components } = (await start()).document
  const { Order, User, Address, OrderInput, UserInput } = components.schemas
  expect(JSON.stringify([Order, User, Address, paths['/orders'].get, paths['/users'].get])).not.toMatch(
    /margin|password|doorCode/,
  )
  expect([OrderInput.properties.userId, UserInput.properties.id, UserInput.required]).toEqual([
    undefined,
    undefined,
    ['email', 'password'],
  ])
})

test('its schemas take what the server takes, and describe what the server answers', async () => {
  const { document, http } = await start()
  const ajv = new Ajv({ strict: false, validateFormats: false })
  const fits = ({ content }: any, value: unknown) =>
    ajv.validate({ ...content['application/json'].schema, components: document.components }, value)
  const { get, post } = document.paths['/orders']
  const changes = [
    [{}, { title: undefined }, { title: 'too long' }, { count: 10 }, { count: 1.5 }, { count: null }, { other: 1 }],
    [
      { level: 1 },
      { level: 'high' },
      { level: null },
      { tags: ['a'] },
      { tags: ['abc'] },
      { tags: ['a', 'b', 'c'] },
      { margin: 'm' },
    ],
    [{ address: { zip: '12345', doorCode: 'd' } }, { address: { zip: '1' } }, { address: null }],
    [
      { group: { inner: { kind: 'group', inner: { kind: 'circle', radius: 1 } } } },
      { group: { inner: { kind: 'circle' } } },
    ],
  ].flat()
  for (const change of changes) {
    const body = JSON.parse(JSON.stringify({ title: 'a', ...change }))
    const answer = await http('POST', '/orders', body)
    expect([body, fits(post.requestBody, body)]).toEqual([body, answer.status === 201])
    expect(
      fits(answer.status === 201 ? post.responses[201] : document.components.responses.Error400, answer.body),
    ).toBe(true)
  }
  expect([fits(get.responses[200], (await http('GET', '/orders')).body), fits(get.responses[200], [])]).toEqual([
    true,
    false,
  ])
})

test("the page's links hold at any path, and its title stays text", async () => {
  const { url, http, document } = await start({
    path: '/meta/spec.json',
    docs: '/meta/try',
    info: { title: '</title><script>' },
  })
  expect(new URL(document.servers[0].url, `${url}/meta/spec.json`).href).toBe(`${url}/`)
  for (const path of ['/meta/try', '/meta/try/']) {
    const { body } = await http('GET', path)
    const links = [...body.matchAll(/(?:src|href|data-document)="(\.[^"]+)"/g)].map(
      ([, link]) => new URL(link, url + path),
    )
    expect(await Promise.all(links.map(async ({ pathname }) => (await http('GET', pathname)).status))).toEqual([
      200, 200, 200, 200,
    ])
    expect(body).not.toContain('</title><script>')
  }
})

test('a client typed by openapi-typescript calls the sample', async () => {
  const { url } = await launchServer('samples/todos/main.ts', { DATABASE_URL: 'sqlite::memory:' })
  const folder = mkdtempSync('.examples-')
  atEnd(() => rmSync(folder, { recursive: true }))
  node('node_modules/.bin/openapi-typescript', `${url}/openapi.json`, '-o', join(folder, 'api.d.mts'))
  writeFileSync(
    join(folder, 'tsconfig.json'),
    '{ "compilerOptions": { "module": "node20", "strict": true, "skipLibCheck": true } }',
  )
  writeFileSync(
    join(folder, 'use.mts'),
    `import createClient from 'openapi-fetch'
    import type { paths } from './api.mjs'
    const api = createClient<paths>({ baseUrl: '${url}' })
    const made = await api.POST('/todos', { body: { text: 'b' } })
    await api.POST('/todos', { body: { text: 'a' } })
    await api.PATCH('/todos/{id}', { params: { path: { id: made.data!.id } }, body: { done: true } })
    const found = await api.GET('/todos', { params: { query: { done: true, text: { $gt: 'a' }, $sort: { text: -1 }, $select: ['text'] } } })
    // @ts-expect-error
    const refused = await api.POST('/todos', { body: { text: 1 } })
    console.log(found.data!.map(({ text }) => text).join(), refused.error!.errors![0].path)`,
  )
  node('node_modules/.bin/tsc', '-p', folder)
  expect(node(join(folder, 'use.mjs'))).toBe('b text\n')
}, 90_000)

test('a hand-written index is a list or a page, unless its options say that it has no pages', async () => {
  const app = createApp()
    .configure(openapi())
    .use('/either', { index: () => [] })
    .use('/list', { index: () => [], options: { paginate: false } })
  const { paths } = (await (await serve(app)).http('GET', '/openapi.json')).body
  const resultOf = (path: string) => paths[path].get.responses[200].content['application/json'].schema
  expect(resultOf('/either')).toMatchObject({ anyOf: [{ type: 'array' }, { type: 'object' }] })
  expect(resultOf('/list')).toMatchObject({ type: 'array' })
})

test('the document is not taken for a record that leaks a hidden field', async () => {
  const { app, logs } = loggedApp()
  const { http } = await serve(app.configure(openapi()).use('/orders', Orders))
  expect((await http('GET', '/openapi.json')).body.components.schemas.OrderInput.properties).toHaveProperty('margin')
  expect(logs).toEqual([])
})

// Random rules and random queries through relations, against a plain model of who may see what.
import { BelongsTo, CountOf, createApp, Field, HasMany, parent, TypedService } from 'alula'
import {
  holds,
  never,
  randomRule,
  Rights,
  simpleRules,
  type ModelledRule,
  type Policy,
  type Row,
  type World,
} from '../support/access-model'
import { named, withNamedUsers } from '../support/named-users'
import { seeded } from '../support/random'
import { serve } from '../support/serve'
import { guarded, onEveryStore } from './tracker'

type Random = ReturnType<typeof seeded>
type Table = 'folders' | 'docs'

const users = ['admin', 'ann', 'bob']
const teams = ['red', 'blue']
const seeds = Array.from({ length: Number(process.env.ACCESS_SEEDS ?? 4) }, (_, at) => at + 1)
let suites = 0

class Membership {
  @Field({ type: String }) id!: string
  @Field({ type: String }) teamId?: string
  @Field({ type: String }) userId?: string
  @Field({ type: String }) role?: string
}

function randomPolicies(random: Random): Record<Table, Policy> {
  const sometimes = (rules: readonly ModelledRule[]) =>
    random.below(3) === 0 ? { read: randomRule(random, rules) } : {}
  const folders = { read: randomRule(random), write: never, fields: { label: sometimes(simpleRules) } }
  const byFolder: ModelledRule = {
    rule: parent('folder'),
    outcome(user, world) {
      const outcome = folders.read.outcome(user, world)
      return outcome && ((doc) => world.folders!.has(doc.folderId) && holds(outcome, world.folders!.get(doc.folderId)!))
    },
  }
  const rules = [...simpleRules, byFolder, byFolder, byFolder]
  const fields = { label: sometimes(rules), folderId: random.below(2) ? sometimes(rules) : {} }
  return { folders, docs: { read: randomRule(random, rules), write: never, fields } }
}

function modelsOf(policies: Record<Table, Policy>) {
  class Folder {
    @HasMany('docs', 'folderId') docs?: object[]
    @CountOf('docs', 'folderId') docCount?: number
  }
  class Doc {
    @BelongsTo('folders', 'folderId') folder?: object
  }
  for (const [table, model] of [['folders', Folder] as const, ['docs', Doc] as const]) {
    const { fields } = policies[table]
    for (const name of new Set(['id', 'teamId', 'userId', ...Object.keys(fields)])) {
      const read = fields[name]?.read?.rule
      Field({ type: String, ...(read && { read }) })(model.prototype, name)
    }
  }
  return { Folder, Doc }
}

/** Answers queries from only what one user may see. A refusal is thrown as its status. */
function oracleFor(user: string, policies: Record<Table, Policy>, world: World) {
  const rights = (table: Table) => new Rights(user, table, policies[table], world)
  const own = (table: Table, by: string[]): Row[] => {
    const rows = rights(table).rows(by)
    if (typeof rows === 'number') {
      throw rows
    }
    return rows.map((row) => rights(table).view(row))
  }
  /** A service that refuses the user, or a key that it may not filter by, leaves no rows. */
  const related = (table: Table, by: string[]): Row[] => {
    if (rights(table).may('read') === false) {
      return []
    }
    const rows = own(table, by)
    return table === 'docs' && rights(table).may('read', 'folderId') !== true ? [] : rows
  }
  return { own, related }
}

const rising = (a = '', b = '') => Number(a > b) - Number(a < b)

/** A query, and the answer that the model gives for it. */
function randomQuestion(random: Random, { own, related }: ReturnType<typeof oracleFor>): [Table, object, () => Row[]] {
  const label = random.pick(['1', '2'])
  const inside = (folder: Row, docs: Row[]) => docs.filter((doc) => doc.folderId === folder.id)
  const around = (doc: Row, folders: Row[]) => folders.find((folder) => folder.id === doc.folderId)
  const labelled = (table: Table) => related(table, ['label']).filter((row) => row.label === label)
  const withBoth = (rows: Row[], others: Row[], answer: (rows: Row[], others: Row[]) => Row[]) => answer(rows, others)
  const isWanted = random.below(2) === 0
  return random.pick<[Table, object, () => Row[]]>([
    [
      'docs',
      { $include: { folder: true } },
      () => own('docs', []).map((doc) => ({ ...doc, folder: around(doc, related('folders', [])) })),
    ],
    [
      'docs',
      { $select: ['id'], $include: { folder: { $include: { docCount: true } } } },
      () =>
        own('docs', []).map((doc) => {
          const folder = around(doc, related('folders', []))
          return { id: doc.id, folder: folder && { ...folder, docCount: inside(folder, related('docs', [])).length } }
        }),
    ],
    [
      'docs',
      { folder: { $is: { label } } },
      () =>
        withBoth(own('docs', ['folderId']), labelled('folders'), (docs, folders) =>
          docs.filter((doc) => around(doc, folders)),
        ),
    ],
    [
      'docs',
      { $sort: { 'folder.label': -1 } },
      () =>
        withBoth(own('docs', ['folderId']), related('folders', ['label']), (docs, folders) =>
          docs.sort((a, b) => rising(around(b, folders)?.label, around(a, folders)?.label)),
        ),
    ],
    [
      'folders',
      { docs: { [isWanted ? '$some' : '$none']: { label } } },
      () =>
        withBoth(own('folders', []), labelled('docs'), (folders, docs) =>
          folders.filter((folder) => inside(folder, docs).length > 0 === isWanted),
        ),
    ],
    [
      'folders',
      { $sort: { docCount: -1 }, $limit: 3, $include: { docCount: true } },
      () =>
        own('folders', [])
          .map((folder) => ({ ...folder, docCount: inside(folder, related('docs', [])).length }))
          .sort((a, b) => b.docCount - a.docCount)
          .slice(0, 3),
    ],
    [
      'folders',
      { $include: { docs: { $sort: { id: -1 }, $limit: 2 } } },
      () =>
        own('folders', []).map((folder) => ({
          ...folder,
          docs: inside(folder, related('docs', [])).reverse().slice(0, 2),
        })),
    ],
  ])
}

onEveryStore('random rules on related tables', (make) => {
  const offset = 1000 * suites++
  test.each(seeds)('give each user what a plain model of them says (seed %i)', async (seed) => {
    const random = seeded(offset + seed)
    const policies = randomPolicies(random)
    const { Folder, Doc } = modelsOf(policies)
    const world: World = { folders: new Map(), docs: new Map(), memberships: new Map() }
    const app: any = withNamedUsers(createApp({ logger: false }))
      .use('/folders', guarded(Folder, { read: policies.folders.read.rule }, make({})))
      .use('/docs', guarded(Doc, { read: policies.docs.read.rule }, make({})))
      .use('/memberships', new TypedService(Membership, make({})), { methods: [], broadcast: false })
    if (seed % 2 === 0) {
      app.hooks({ before: () => {} })
    }
    const server = await serve(app)
    const sockets = await Promise.all(users.map((user) => server.socket({ headers: named(user) })))
    const expectedEvents: Row[][] = users.map(() => [])

    const write = async (table: Table, id: string) => {
      const row: Row = { id, teamId: random.pick(teams), userId: random.pick(users), label: random.pick(['1', '2']) }
      if (table === 'docs' && random.below(6) > 0) {
        row.folderId = random.pick([...world.folders!.keys()])
      }
      await app.service(table).update(id, row)
      world[table]!.set(id, row)
      for (const [at, user] of users.entries()) {
        const rights = new Rights(user, table, policies[table], world)
        if (holds(rights.may('read'), row)) {
          expectedEvents[at]!.push(rights.view(row))
        }
      }
      // A ping is answered after the events before it, so none is still waiting when the rights change.
      await Promise.all(sockets.map((socket) => socket.call({ type: 'ping' })))
    }
    for (const id of 'ABCD') {
      await write('folders', id)
    }
    for (const id of 'abcdefgh') {
      await write('docs', id)
    }

    for (let step = 0; step < 50; step++) {
      const user = random.pick(users)
      const kind = random.pick(['membership', 'write', 'ask', 'ask', 'ask'])
      if (kind === 'membership') {
        const teamId = random.pick(teams)
        const row = { id: `${user} ${teamId}`, teamId, userId: user, role: random.pick(['lead', 'guest']) }
        if (world.memberships!.delete(row.id)) {
          await app.service('memberships').remove(row.id)
        } else {
          world.memberships!.set(row.id, await app.service('memberships').create(row))
        }
      } else if (kind === 'write') {
        const table = random.pick<Table>(['folders', 'docs'])
        await write(table, random.pick([...world[table]!.keys()]))
      } else {
        const [table, query, answer] = randomQuestion(random, oracleFor(user, policies, world))
        let expected: unknown
        try {
          expected = answer()
        } catch (status) {
          expected = status
        }
        const { data, error } = await sockets[users.indexOf(user)]!.call({
          eventName: `${table}::index`,
          params: { query },
        })
        expect({ step, user, query, answer: error?.code ?? data }).toEqual({ step, user, query, answer: expected })
      }
    }
    for (const [at, socket] of sockets.entries()) {
      expect(socket.events.map(({ data }) => data)).toEqual(expectedEvents[at])
    }
  })
})

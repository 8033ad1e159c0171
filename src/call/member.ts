import { currentReadSet } from '../changes/read-set'
import { Forbidden } from '../errors/http'
import { mistakes as optionMistakes } from '../errors/mistakes'
import { refusesStrangers, userIdOf, type Rule } from '../guards/rules'
import { isField, readOperand } from '../query/operands'
import { scopeCondition } from '../query/scope'
import type { QuerySchema, Scalar } from '../query/types'
import { recordsOf } from '../service/rows'
import { isRecord, type Fields } from '../values/records'
import { mistakes } from './mistakes'
import type { Mount } from './mount'
import { mountedRule, type RuleSite } from './mounted-rules'
import { rowTestFor } from './row-test'

/** Says how `member` reads a membership. */
export interface MemberOptions {
  /** The membership's field that names the group. Default: the same name as the guarded record's field. */
  key?: string
  /** The membership's field that holds the user's id. Default: `userId`. */
  user?: string
  /** A filter that the membership must match too, such as `{ role: 'admin' }`. */
  where?: Record<string, unknown>
}

/** One use of `member`, with its defaults filled in. */
interface Membership extends Required<MemberOptions> {
  readonly name: string
  readonly field: string
  readonly path: string
}

/** Each one is a value in the scope of every call, and an entry in the index of each socket's verdict. */
const maxMemberships = 10_000
const optionNames = ['key', 'user', 'where']

/**
 * Confines a user to the rows of the groups that they belong to, by the records of the service at `path`.
 * Events and live lists follow each change of those records.
 *
 * @example
 * // A membership is { teamId, userId, role }.
 * \@Access({
 *   read: member('teamId', 'memberships'),
 *   write: member('teamId', 'memberships', { where: { role: 'editor' } }),
 * })
 */
export function member(field: string, path: string, options: MemberOptions = {}): Rule {
  const name = `member(${field}, ${path})`
  const unknown = Object.keys(options).find((option) => !optionNames.includes(option))
  if (unknown !== undefined) {
    throw optionMistakes.unknownOption(name, unknown, optionNames)
  }
  const { key = field, user = 'userId', where = {} } = options
  if ([field, path, key, user].some((text) => typeof text !== 'string') || !isRecord(where)) {
    throw mistakes.badRule(name, "needs a field's name and a service's path as text, and a filter for where")
  }
  const membership = { name, field, path, key, user, where }
  const rule = mountedRule(name, {
    bind: (site) => (params) => {
      const userId = userIdOf(params)
      return userId === undefined ? false : scopeOf(membership, site, userId)
    },
    check: (site) => check(membership, site),
    givesScope: true,
  })
  refusesStrangers.add(rule)
  return rule
}

function serviceOf({ name, path }: Membership, { mount, where }: RuleSite): Mount {
  return mount.host.mountAt(path, `${name} on ${where}`)
}

function check(membership: Membership, site: RuleSite): void {
  const { name, field, path, key, user, where } = membership
  const { schema, declaration } = serviceOf(membership, site).definition
  const mistake = (fault: string): Error => mistakes.badRule(`${name} on ${site.where}`, fault)
  if (!declaration.methods.has('index')) {
    throw mistake(`needs an index method on '${path}'. Add one`)
  }
  const uses = [
    { field, schema: site.mount.definition.schema, path: site.mount.path, cure: 'the first argument' },
    { field: key, schema, path, cure: 'the key option' },
    { field: user, schema, path, cure: 'the user option' },
  ]
  for (const use of uses) {
    if (!isField(use.field, use.schema) || use.schema.fields.get(use.field)?.kind === 'json') {
      throw mistake(`needs '${use.field}' to be a field of '${use.path}' with one value. Name one in ${use.cure}`)
    }
  }
  try {
    scopeCondition(where, schema)
  } catch (error) {
    const { message } = ((error as Error).cause ?? error) as Error
    throw mistake(`has a where that does not fit '${path}': ${message}`)
  }
}

async function scopeOf(membership: Membership, site: RuleSite, userId: unknown): Promise<Fields> {
  const { field, key } = membership
  const { schema } = site.mount.definition
  const rows = await membershipsOf(membership, serviceOf(membership, site), userId)
  const groups = rows.flatMap((row) => operandFor(row[key], field, schema) ?? [])
  return { [field]: { $in: [...new Set(groups)] } }
}

async function membershipsOf({ user, where }: Membership, service: Mount, userId: unknown): Promise<Fields[]> {
  const { schema, declaration } = service.definition
  const id = operandFor(userId, user, schema)
  if (id === null) {
    return []
  }
  const filter = user in where ? { $and: [where, { [user]: id }] } : { ...where, [user]: id }
  const params = { query: { ...filter, $limit: maxMemberships + 1 }, paginate: false as const }
  const rows = recordsOf(await service.calls.call('index', undefined, undefined, params)).filter(isRecord)
  // A hook may have answered from a cache, without the read that is watched.
  currentReadSet()?.assumeRead(service.source)
  // A hand-written index may ignore the query, and a hook may answer with anyone's rows.
  const isTrusted = declaration.methods.get('index')?.capturesChanges
  const own = rows.filter(await rowTestFor(service, isTrusted ? { [user]: id } : filter, rows))
  if (own.length > maxMemberships) {
    throw new Forbidden(`You have more than ${maxMemberships} memberships, which is more than a rule can follow`)
  }
  return own
}

/** A key in the type of the field that it is compared with, or `null` where no value of that field could equal it. */
function operandFor(key: unknown, field: string, schema: QuerySchema): Scalar {
  const isNumeric = typeof key === 'number' || typeof key === 'bigint'
  try {
    // Text converts to a field of any type, so a number goes by its text.
    return readOperand(isNumeric && schema.fields.has(field) ? String(key) : (key ?? null), field, schema)
  } catch {
    return null
  }
}

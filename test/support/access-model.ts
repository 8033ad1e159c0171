import { allOf, anyOf, anyone, member, nobody, owner, role, type Rule } from 'alula'
import type { seeded } from './random'

export type Row = Record<string, any>

/** Every table's rows by id, as they should be stored. */
export type World = Record<string, Map<string, Row>>

/** What a rule says of a user: every row, none, or a test of rows. */
export type Outcome = boolean | ((row: Row) => boolean)

/** A real rule, beside what it means in plain code. */
export interface ModelledRule {
  readonly rule: Rule
  outcome(user: string, world: World): Outcome
  /** Whether its scope gives a new record the user's id as `userId`. */
  fillsOwner?(user: string, world: World): boolean
}

/** Who may do what to one table. A field with no rule is open. */
export interface Policy {
  readonly read: ModelledRule
  readonly write: ModelledRule
  readonly fields: Record<string, { read?: ModelledRule; write?: ModelledRule }>
}

export const holds = (outcome: Outcome, row: Row) => (typeof outcome === 'function' ? outcome(row) : outcome)

function inTeam(where: Row = {}): ModelledRule {
  return {
    rule: member('teamId', 'memberships', { where }),
    outcome: (user, world) => (row) =>
      [...world.memberships!.values()].some(
        (membership) =>
          membership.userId === user &&
          row.teamId !== undefined &&
          membership.teamId === row.teamId &&
          Object.entries(where).every(([field, value]) => membership[field] === value),
      ),
  }
}

/** Rules for a table with `teamId` and `userId`, beside `memberships` with those two and `role`. */
export const simpleRules: readonly ModelledRule[] = [
  { rule: anyone, outcome: () => true },
  { rule: role('admin'), outcome: (user) => user === 'admin' },
  { rule: owner('userId'), outcome: (user) => (row) => row.userId === user, fillsOwner: () => true },
  { rule: () => ({ teamId: { $ne: 'red' } }), outcome: () => (row) => row.teamId !== 'red' },
  inTeam(),
  inTeam({ role: 'lead' }),
]

export const never: ModelledRule = { rule: nobody, outcome: () => false }

/** One of the rules, or a combination of them. */
export function randomRule(random: ReturnType<typeof seeded>, rules = simpleRules, depth = 0): ModelledRule {
  if (depth > 1 || random.below(3) > 0) {
    return random.pick(rules)
  }
  const parts = [randomRule(random, rules, depth + 1), randomRule(random, rules, depth + 1)]
  const isAny = random.below(3) > 0
  return {
    rule: (isAny ? anyOf : allOf)(...parts.map(({ rule }) => rule)),
    fillsOwner(user, world) {
      const outcomes = parts.map((part) => part.outcome(user, world))
      const scoped = parts.filter((_part, at) => typeof outcomes[at] === 'function')
      const isLoneScope = scoped.length === 1 && !outcomes.includes(true)
      return (!isAny || isLoneScope) && scoped.some((part) => part.fillsOwner?.(user, world))
    },
    outcome(user, world) {
      const outcomes = parts.map((part) => part.outcome(user, world))
      if (outcomes.includes(isAny)) {
        return isAny
      }
      const tests = outcomes.filter((outcome) => typeof outcome === 'function')
      return tests.length === 0 ? !isAny : (row) => tests[isAny ? 'some' : 'every']((test) => test(row))
    },
  }
}

/** What one user may see of one table, and do to it. A number is the status of a refusal. */
export class Rights {
  constructor(
    readonly user: string,
    readonly table: string,
    readonly policy: Policy,
    readonly world: World,
  ) {}

  may(use: 'read' | 'write', field?: string): Outcome {
    const rule = field === undefined ? this.policy[use] : this.policy.fields[field]?.[use]
    return rule?.outcome(this.user, this.world) ?? true
  }

  /** A row with only the fields that the user may read. */
  view(row: Row): Row {
    return Object.fromEntries(Object.entries(row).filter(([field]) => holds(this.may('read', field), row)))
  }

  /** The rows that the user may read, whole and by id. `by` are the fields of the filter and the sort. */
  rows(by: string[] = []): Row[] | number {
    if (this.may('read') === false || by.some((field) => this.may('read', field) !== true)) {
      return 403
    }
    const rows = [...this.world[this.table]!.values()].filter((row) => holds(this.may('read'), row))
    return rows.sort((a, b) => (a.id < b.id ? -1 : 1))
  }

  /** The row that a `create` makes. The data names every field that a scope could fill. */
  create(data: Row): Row | number {
    const filled: Row = this.policy.write.fillsOwner?.(this.user, this.world) ? { userId: this.user } : {}
    const mayWrite = (field: string) => data[field] === filled[field] || holds(this.may('write', field), data)
    return holds(this.may('write'), data) && Object.keys(data).every(mayWrite) ? data : 403
  }

  /** The row that a `modify` or an `update` leaves. */
  change(action: 'modify' | 'update', id: string, data: Row): Row | number {
    const before = this.world[this.table]!.get(id)
    if (this.may('write') === false) {
      return 403
    }
    if (!before || !holds(this.may('write'), before)) {
      return 404
    }
    const may = (use: 'read' | 'write', field: string) => holds(this.may(use, field), before)
    const cleared = Object.keys(this.policy.fields).filter(
      (field) => action === 'update' && may('read', field) && may('write', field),
    )
    const values: Row = { ...Object.fromEntries(cleared.map((field) => [field, null])), ...data }
    const changed = Object.keys(values).filter(
      (field) => !may('read', field) || values[field] !== (before[field] ?? null),
    )
    if (!changed.every((field) => may('write', field))) {
      const isUnseen = this.may('read') !== false && !holds(this.may('read'), before)
      return isUnseen ? 404 : 403
    }
    const after = Object.fromEntries(Object.entries({ ...before, ...values }).filter(([, value]) => value !== null))
    const staysWritable = [undefined, ...changed].every((field) => holds(this.may('write', field), after))
    return staysWritable ? after : 403
  }
}

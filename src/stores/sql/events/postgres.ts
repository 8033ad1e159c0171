import { postgresTypes } from '../codecs/postgres'
import { sql, type Database, type Sql } from '../kysely'
import { lockWaitMs } from '../schema/alter'
import type { TableFacts, TablePlace } from '../schema/facts'
import {
  bookmarkOf,
  digestOf,
  LogTables,
  mostReported,
  type Bookmark,
  type ChangeNews,
  type EventBatch,
  type Integer,
  type Placement,
  type SourcedChange,
  type Summary,
  type TriggerSpec,
  type TriggerState,
} from './log-tables'
import { memberStart, type RecordedColumn } from './recorded-rows'

const literal = (text: string): string => postgresTypes.textLiteral(text)
/** The log's tables grow from nothing, so a plan that is kept must go by their keys. */
const plannedOnce = 'set plan_cache_mode = force_generic_plan set enable_seqscan = off set jit = off'
/** Transaction ids mean nothing after a move to another server, so now and then the search starts from nothing. */
const fullSearchMs = 60_000

/** What the function that numbers changes gives. The summaries and the rows are JSON. */
interface Numbered {
  readonly snapshot: string
  readonly last_number: Integer | null
  readonly last_logged_at: Integer
  readonly summaries: string | null
  readonly changed_rows: string | null
}

/**
 * The log on PostgreSQL. Sequence numbers commit out of order, so triggers write to a table of pending changes. Any
 * instance then moves the committed ones to the log, and numbers them as it does. An open transaction holds nobody up,
 * since its rows are simply not seen yet. Nothing outlasts a statement, so a pooler does no harm.
 */
export class PostgresLog extends LogTables {
  protected readonly clock = '(extract(epoch from clock_timestamp()) * 1000)::bigint'
  /** A snapshot in which nothing is pending any more. */
  #searched: string | null = null
  #fullSearchAt = 0

  async locate(connection: Database): Promise<boolean> {
    const [found] = await this.ask<{ existing: string | null; usual: string | null }>(
      sql`select current_schema() as usual, (select nspname from pg_class join pg_namespace on pg_namespace.oid = relnamespace
        where pg_class.oid = to_regclass(${`${this.prefix}_log_format`})) as existing`,
      connection,
    )
    this.schema = found?.existing ?? found?.usual ?? undefined
    return Boolean(found?.existing)
  }

  canRecord(_place: TablePlace, { kind }: TableFacts): boolean {
    return kind !== 'view'
  }

  async lockSchema(connection: Database): Promise<void> {
    await this.ask(sql.raw(`set local lock_timeout = ${lockWaitMs}`), connection)
    await this.ask(sql`select pg_advisory_xact_lock(hashtext(${`alula log ${this.prefix}`}))`, connection)
  }

  async lastChange(): Promise<Bookmark> {
    const { last } = await this.changesAfter(undefined, [])
    return last
  }

  /** One statement does it all, since under load each costs as much as a dozen writes. */
  async changesAfter(from: Bookmark | undefined, sources: readonly string[]): Promise<ChangeNews> {
    const isFullSearchDue = performance.now() - this.#fullSearchAt > fullSearchMs
    const searched = isFullSearchDue ? null : this.#searched
    // After a failure the next search is a full one too.
    this.#searched = null
    const [found] = await this.ask<Numbered>(
      sql`select * from ${sql.raw(this.nameOf('number_changes'))}(
        ${searched}::pg_snapshot, ${from?.number ?? null}, ${from?.loggedAt ?? null}, ${JSON.stringify(sources)})`,
    )
    this.#searched = found?.snapshot ?? null
    if (searched === null) {
      this.#fullSearchAt = performance.now()
    }
    const { last_number: number, last_logged_at: logged_at = 0, summaries, changed_rows } = found ?? {}
    return {
      last: bookmarkOf(number ? { number, logged_at } : undefined),
      summaries: summaries ? (JSON.parse(summaries) as Summary[]) : undefined,
      rows: changed_rows ? (JSON.parse(changed_rows) as SourcedChange[]) : undefined,
    }
  }

  async appendEvents({ writer, firstSerial, texts, epoch }: EventBatch): Promise<Placement> {
    const [placed] = await this.ask<{
      number: Integer | null
      logged_at: Integer
      added_at: Integer
      epoch: Integer
    }>(sql`
      select after_number as number, after_logged_at as logged_at, added_at, added_epoch as epoch
      from ${sql.raw(this.nameOf('append_events'))}(${writer}, ${firstSerial}, ${epoch ?? null}, ${JSON.stringify(texts)})`)
    const after = bookmarkOf(placed?.number ? { ...placed, number: placed.number } : undefined)
    return { after, loggedAt: Number(placed?.added_at), epoch: Number(placed?.epoch) }
  }

  bytesOf(column: string): Sql {
    return sql.raw(`coalesce(octet_length(${column}), 0)`)
  }

  createStatements(): string[] {
    return [
      ...super.createStatements(),
      `create table ${this.nameOf('pending')} (xid xid8 default pg_current_xact_id(), id bigint generated always as identity, source text not null, op text not null, old_row text, new_row text, primary key (xid, id))`,
      this.#numberingFunction(),
      this.#appendingFunction(),
    ]
  }

  async triggersFor(connection: Database, spec: TriggerSpec): Promise<TriggerState> {
    const table = this.qualified(spec.place)
    const suffix = digestOf([this.schema, spec.source])
    const recorder = `${this.nameOf(`record_${suffix}`)}()`
    const triggers = [
      { name: `${this.prefix}_log_${suffix}_rows`, when: `after insert or update or delete on ${table} for each row` },
      { name: `${this.prefix}_log_${suffix}_truncate`, when: `after truncate on ${table} for each statement` },
    ]
    const [found] = await this.ask<{ body: string | null; triggers: string | null }>(
      sql`select (select prosrc from pg_proc where oid = to_regprocedure(${recorder})) as body,
        (select string_agg(tgname, ' ') from pg_trigger where tgrelid = to_regclass(${table})) as triggers`,
      connection,
    )
    const body = found?.body ?? ''
    const missing = triggers.filter(({ name }) => !found?.triggers?.split(' ').includes(name))
    const stamp = `-- columns ${digestOf(spec.columns.map(({ key }) => key))}`

    // Replacing the function takes no lock on the table.
    const statements = body.includes(stamp) ? [] : this.#recordingFunction(recorder, stamp, spec)
    if (missing.length > 0) {
      statements.push(
        ...missing.map(({ name, when }) => `create trigger "${name}" ${when} execute function ${recorder}`),
        `insert into ${this.nameOf('pending')} (source, op) values (${literal(spec.source)}, 'TRUNCATE')`,
      )
    }
    const hasColumns = spec.columns.every((column) => body.includes(literal(column.key)))
    return { isSufficient: missing.length === 0 && hasColumns, statements }
  }

  /**
   * It runs with its owner's rights, so that writers need none on the log. If a migration has dropped or retyped a column,
   * it records the others one by one, and the write goes on.
   */
  #recordingFunction(signature: string, stamp: string, { source, columns }: TriggerSpec): string[] {
    const valueOf = ({ name, select }: RecordedColumn, row: string): string =>
      select(`${row}.${this.qualified({ schema: undefined, name })}`)
    const object = (row: string): string =>
      jsonObjectOf(columns.map((one) => `${literal(one.key)}, ${valueOf(one, row)}`))
    const queries = columns.map((one) =>
      literal(`select ${literal(memberStart(one))} || coalesce(to_json(${valueOf(one, '($1)')})::text, 'null')`),
    )
    // PostgreSQL sets up each expression anew in each transaction, so a write is to meet few and small ones.
    const body = `${stamp}
declare
  old_json text; new_json text; old_members text[]; new_members text[]; one_query text; one_member text;
begin
  begin
    if tg_op = 'UPDATE' then old_json := ${object('old')}; new_json := ${object('new')};
    elsif tg_op = 'INSERT' then new_json := ${object('new')};
    elsif tg_op = 'DELETE' then old_json := ${object('old')};
    end if;
  exception when others then
    foreach one_query in array array[${queries.join(', ')}] loop
      begin
        if tg_op <> 'INSERT' then execute one_query into one_member using old; old_members := old_members || one_member; end if;
        if tg_op <> 'DELETE' then execute one_query into one_member using new; new_members := new_members || one_member; end if;
      exception when others then null;
      end;
    end loop;
    old_json := '{' || array_to_string(old_members, ',') || '}';
    new_json := '{' || array_to_string(new_members, ',') || '}';
  end;
  insert into ${this.nameOf('pending')} (source, op, old_row, new_row) values (${literal(source)}, tg_op, old_json, new_json);
  return null;
end`
    // The writer's own settings must not change how a value is printed.
    const settings =
      'set search_path = pg_catalog, pg_temp set extra_float_digits = 1 set intervalstyle from current set timezone from current'
    return [
      `create or replace function ${signature} returns trigger security definer ${settings} ${plpgsql(body)}`,
      `revoke all on function ${signature} from public`,
    ]
  }

  /**
   * Looks only at transactions that the caller's last snapshot did not see. A scan would also read every moved row that a
   * long transaction keeps from being vacuumed. One row's changes keep their order, since each waits for the one before.
   */
  #numberingFunction(): string {
    const [pending, changes] = [this.nameOf('pending'), this.nameOf('changes')]
    const isUnseen = 'xid >= first_unseen or xid = any(were_running)'
    const body = `declare
  first_unseen xid8 := pg_snapshot_xmax(searched);
  were_running xid8[] := array(select pg_snapshot_xip(searched));
  is_small boolean;
begin
  snapshot := pg_current_snapshot()::text;
  if searched is null or first_unseen > pg_snapshot_xmax(snapshot::pg_snapshot) then first_unseen := '0'; end if;
  if exists (select from ${pending} where ${isUnseen}) then
    perform pg_advisory_xact_lock(hashtext(${literal(changes)}));
    with moved as (delete from ${pending} where ${isUnseen} returning *)
    insert into ${changes}
    select (select max(number) from ${changes}) + row_number() over (order by id), (select ${this.clock}), source,
      case op when 'INSERT' then 'create' when 'UPDATE' then 'change' when 'DELETE' then 'remove' else 'reset' end, old_row, new_row
    from moved;
  end if;
  select number, logged_at into last_number, last_logged_at from ${changes} order by number desc limit 1;
  if (last_number, last_logged_at) <> (from_number, from_logged_at) then
    select coalesce(json_agg(summary), '[]'), sum(count) <= ${mostReported.rows} and sum(bytes) <= ${mostReported.bytes}
    into summaries, is_small from (
      select source, count(*) filter (where number > from_number) as count,
        sum(coalesce(octet_length(old_row), 0) + coalesce(octet_length(new_row), 0)) filter (where number > from_number) as bytes,
        max(logged_at) filter (where number = from_number) as marked_at
      from ${changes} where number between from_number and last_number group by source) summary;
  end if;
  if is_small then
    select json_agg(change) into changed_rows from (
      select source, op, old_row, new_row from ${changes}
      where number > from_number and number <= last_number and sources ? source order by number) change;
  end if;
end`
    const parameters =
      'searched pg_snapshot, from_number bigint, from_logged_at bigint, sources jsonb, out snapshot text, ' +
      'out last_number bigint, out last_logged_at bigint, out summaries text, out changed_rows text'
    return `create or replace function ${this.nameOf('number_changes')}(${parameters}) ${plannedOnce} ${plpgsql(body)}`
  }

  /** The lock lasts until the commit, so events become visible in the order of their numbers. */
  #appendingFunction(): string {
    const events = this.nameOf('events')
    const body = `begin
  perform pg_advisory_xact_lock(hashtext(${literal(events)}));
  select number, logged_at, coalesce(new_epoch, epoch), ${this.clock} into after_number, after_logged_at, added_epoch, added_at
  from ${events} order by number desc limit 1;
  insert into ${events}
  select after_number + place, added_at, added_epoch, instance, first_serial + place - 1, item
  from json_array_elements_text(texts) with ordinality as batch (item, place) where after_number is not null;
end`
    const parameters =
      'instance text, first_serial bigint, new_epoch bigint, texts json, ' +
      'out after_number bigint, out after_logged_at bigint, out added_at bigint, out added_epoch bigint'
    return `create or replace function ${this.nameOf('append_events')}(${parameters}) ${plannedOnce} ${plpgsql(body)}`
  }
}

/** A JSON object, as SQL, of members that are each a key and a value. A function takes at most 100 arguments. */
function jsonObjectOf(members: readonly string[]): string {
  const first = `json_build_object(${members.slice(0, 50).join(', ')})::text`
  return members.length <= 50 ? first : `left(${first}, -1) || ',' || substr(${jsonObjectOf(members.slice(50))}, 2)`
}

/** A function's body, in quotes that no name inside it can close. */
function plpgsql(body: string): string {
  const quote = `$body_${digestOf(body)}$`
  return `language plpgsql as ${quote}\n${body}\n${quote}`
}

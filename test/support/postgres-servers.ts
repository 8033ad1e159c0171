import { execFileSync, spawnSync } from 'node:child_process'
import { chmodSync, existsSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { needs } from './needs'
import { freePort, kill, launch, scratchFolder } from './processes'
import { portOf } from './proxy'
import { atEnd } from './serve'

/** Neither PostgreSQL nor PgBouncer runs as root. */
function unprivileged() {
  const idOfNobody = (flag: string) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }))
  return { cwd: '/', ...(process.getuid?.() === 0 && { uid: idOfNobody('-u'), gid: idOfNobody('-g') }) }
}

function sharedFolder() {
  const folder = scratchFolder()
  chmodSync(folder, 0o777)
  return folder
}

const pgbouncer = ['pgbouncer', '/usr/sbin/pgbouncer'].find((path) => spawnSync(path, ['--version']).status === 0)
export const needsPgBouncer = needs('pgbouncer and POSTGRES_URL', pgbouncer && process.env.POSTGRES_URL)

/** The URL of a PgBouncer of the test's own, in transaction mode, with this many connections to POSTGRES_URL. */
export async function ownPgBouncer(poolSize: number) {
  const target = process.env.POSTGRES_URL!
  const { hostname, pathname, username, password } = new URL(target)
  const login = `user=${username}${password && ` password=${password}`}`
  const port = await freePort()
  const file = join(sharedFolder(), 'pgbouncer.ini')
  const settings = [
    '[databases]',
    `pooled = host=${hostname} port=${portOf(target)} dbname=${pathname.slice(1)} ${login}`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = any',
    'pool_mode = transaction',
    `default_pool_size = ${poolSize}`,
    // A client then meets another backend as often as possible.
    'server_round_robin = 1',
  ]
  writeFileSync(file, `${settings.join('\n')}\n`)
  await launch(pgbouncer!, [file], /process up/, {}, unprivileged())
  return `postgres://anyone@127.0.0.1:${port}/pooled`
}

const versions = existsSync('/usr/lib/postgresql') ? readdirSync('/usr/lib/postgresql') : []
const bin = versions.map((version) => `/usr/lib/postgresql/${version}/bin`).findLast((at) => existsSync(`${at}/initdb`))
export const needsPostgresPrograms = needs("Debian's postgresql package", bin)

/** A PostgreSQL primary and its streaming standby, both of the test's own. */
export async function ownPrimaryAndStandby() {
  const folder = sharedFolder()
  const run = (program: string, ...args: string[]) => execFileSync(`${bin}/${program}`, args, unprivileged())
  async function start(data: string) {
    const port = await freePort()
    const args = ['-D', data, '-p', String(port), '-h', '127.0.0.1', '-k', '', '-F']
    const { child } = await launch(`${bin}/postgres`, args, /ready to accept/, {}, unprivileged())
    // Unlike SIGKILL, this ends its other processes too.
    atEnd(() => kill(child, 'SIGQUIT'))
    return `postgres://postgres@127.0.0.1:${port}/postgres`
  }

  run('initdb', '-D', join(folder, 'primary'), '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--locale=C', '--no-sync')
  const primary = await start(join(folder, 'primary'))
  run('pg_basebackup', '-d', primary, '-D', join(folder, 'standby'), '-R', '-c', 'fast', '--no-sync')
  const standby = await start(join(folder, 'standby'))
  return { primary, standby, promote: () => run('pg_ctl', 'promote', '-D', join(folder, 'standby')) }
}

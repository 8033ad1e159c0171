import { spawn, spawnSync, type ChildProcess, type SpawnOptionsWithoutStdio } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { createServer, type AddressInfo } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { needs } from './needs'
import { atEnd } from './serve'

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await new Promise((resolve) => server.close(resolve))
  return port
}

export async function kill(child: ChildProcess, signal: NodeJS.Signals = 'SIGKILL') {
  if (child.exitCode !== null || child.signalCode !== null) {
    return
  }
  child.kill(signal)
  await once(child, 'exit')
}

/** Starts a program, until the test ends, and waits for its output to match. */
export async function launch(
  command: string,
  args: string[],
  ready: RegExp,
  env: object = {},
  options: SpawnOptionsWithoutStdio = {},
) {
  const child = spawn(command, args, { env: { ...process.env, ...env }, ...options })
  atEnd(() => kill(child))
  let output = ''
  const found = await new Promise<string>((resolve, reject) => {
    const hear = (bytes: Buffer) => {
      const match = ready.exec((output += String(bytes)))
      if (match) {
        resolve(match[0])
      }
    }
    child.stdout.on('data', hear)
    child.stderr.on('data', hear)
    child.on('error', reject).on('exit', () => reject(new Error(`${command} ended early:\n${output}`)))
  })
  return { child, found, output: () => output }
}

/** Runs a TypeScript file that prints the URL that it serves. */
export async function launchServer(file: string, env: object = {}, flags: string[] = []) {
  const ready = /http:\/\/127\.0\.0\.1:\d+(?=\D)/
  const { found, ...rest } = await launch(process.execPath, [...flags, '--import', 'tsx', file], ready, {
    PORT: 0,
    ...env,
  })
  return { url: found, ...rest }
}

export const needsRedisServer = needs('redis-server', spawnSync('redis-server', ['--version']).status === 0)

/** A Redis of the test's own, which keeps nothing over a restart unless `flags` say so. */
export async function ownRedis(flags: string[] = []) {
  const port = await freePort()
  const args = ['--port', String(port), '--bind', '127.0.0.1', '--save', '', ...flags]
  const redis = {
    url: `redis://127.0.0.1:${port}`,
    child: undefined as unknown as ChildProcess,
    start: async () => void (redis.child = (await launch('redis-server', args, /Ready to accept/)).child),
    stop: () => kill(redis.child),
  }
  await redis.start()
  return redis
}

/** An empty folder, until the test ends. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'alula-'))
  atEnd(() => rmSync(folder, { recursive: true }))
  return folder
}

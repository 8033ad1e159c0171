import { fork } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'

/** A server in a process of its own. */
export interface Contender {
  readonly name: string
  readonly port: number
  ask(task: string, count?: number): Promise<number>
  stop(): Promise<unknown>
}

/** Starts one of `servers/`. With PROFILE set to a folder, each leaves a CPU profile there. */
export async function start(name: string, file: string, env: Record<string, string> = {}): Promise<Contender> {
  const profile = process.env.PROFILE
    ? ['--cpu-prof', `--cpu-prof-dir=${process.env.PROFILE}`, `--cpu-prof-name=${name}.cpuprofile`]
    : []
  const child = fork(join(__dirname, 'servers', file), {
    env: { ...process.env, DATABASE_URL: '', NODE_ENV: 'production', ...env },
    execArgv: ['--expose-gc', '--require', join(__dirname, 'servers/keep-tick.js'), ...profile],
  })
  const exited = once(child, 'exit')
  const gone = new AbortController()
  void exited.then(() => gone.abort(new Error(`${name} ended`)))
  const answer = async (): Promise<number> => (await once(child, 'message', gone))[0] as number
  return {
    name,
    port: await answer(),
    ask: (task, count = 0) => (child.send([task, count]), answer()),
    stop: () => (child.disconnect(), exited),
  }
}

import { spawn, type ChildProcess } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { eventually } from '../support/serve'
import { linkPackages } from './guide-packages'

/** One command of a `console` block, and what the page says that it prints. */
interface Command {
  line: string
  prints: string
}

interface Terminal {
  child: ChildProcess
  closed: Promise<unknown>
  output: string
}

/** The page may break long output into lines, and writes `…` for what differs from run to run. */
function expectOutput(line: string, output: string, prints: string) {
  const squeeze = (text: string) => text.replace(/\s+/g, '')
  const parts = squeeze(prints).split('…')
  const pattern = parts.map((part) => part.replace(/[^\w]/g, '\\$&')).join('.*')
  if (!new RegExp(`^${pattern}$`).test(squeeze(output))) {
    throw new Error(`$ ${line}\nThe guide says:\n${prints}\nIt printed:\n${output}`)
  }
}

/** Each part between lines of `…` must fit the file in exactly one place. */
function applyDiff(text: string, diff: string) {
  for (const part of diff.trimEnd().split('\n…\n')) {
    const without = (sign: string) =>
      part
        .split('\n')
        .filter((line) => !line.startsWith(sign))
        .map((line) => `${line.slice(1)}\n`)
        .join('')
    const pieces = text.split(without('+'))
    if (pieces.length !== 2) {
      throw new Error(`This change fits in ${pieces.length - 1} places:\n${part}`)
    }
    text = pieces.join(without('-'))
  }
  return text
}

function commandsIn(block: string): Command[] {
  return block
    .split(/^\$ /m)
    .slice(1)
    .map((text) => {
      const [line, ...output] = text.split('\n')
      return { line: line!, prints: output.join('\n') }
    })
}

/**
 * Does what the guide tells its reader to do. A `console` block has commands, and a `text` block has further output of the
 * command that was left running last. Any other block is a file, or a `diff` of one, named just before it.
 */
export class Reader {
  /** The shell's variables, which last from one command to the next. npm is offline, so `npx` can fetch nothing. */
  private env: Record<string, string>
  private running: (Terminal & Command)[] = []
  private devCommand?: Command
  private devServer?: Terminal

  constructor(
    folder: string,
    private builtAlula: string,
  ) {
    this.env = { PWD: folder, PATH: process.env.PATH!, HOME: folder }
    Object.assign(this.env, { npm_config_offline: 'true', npm_config_loglevel: 'silent' })
  }

  get folder() {
    return this.env.PWD!
  }

  async follow(step: string) {
    for (const [, file, kind, block] of step.matchAll(/(?:`([\w./-]+)`:)?\n\n```(\w*)\n(.*?)^```/gms)) {
      if (kind === 'console') {
        for (const command of commandsIn(block!)) {
          await this.type(command)
        }
      } else if (kind === 'text') {
        const terminal = this.running.at(-1)!
        terminal.prints += block
        await eventually(() => expectOutput(terminal.line, terminal.output, terminal.prints), 20_000)
      } else if (file) {
        await this.save(join(this.folder, file), kind!, block!)
      } else {
        throw new Error(`No file is named before this block:\n${block}`)
      }
    }
  }

  /** Ends the commands that a step left running, but not the development server. */
  async closeTerminals() {
    await Promise.all(this.running.splice(0).map(interrupt))
  }

  async stopDevServer() {
    this.devCommand = undefined
    await this.pauseDevServer()
  }

  /** The watcher would restart after every file, at a time that a test cannot know. So it is stopped and started instead. */
  private async pauseDevServer() {
    if (this.devServer) {
      await interrupt(this.devServer)
      this.devServer = undefined
    }
  }

  async resumeDevServer() {
    if (this.devCommand && !this.devServer) {
      this.devServer = this.open(this.devCommand.line)
      await expectStart(this.devServer, this.devCommand)
    }
  }

  private async save(path: string, kind: string, block: string) {
    await this.pauseDevServer()
    mkdirSync(dirname(path), { recursive: true })
    writeFileSync(path, kind === 'diff' ? applyDiff(readFileSync(path, 'utf8'), block) : block)
  }

  private async type(command: Command) {
    const { line, prints } = command
    if (line.startsWith('npm install ')) {
      const names = line.split(' ').slice(2)
      return linkPackages(this.folder, names, this.builtAlula)
    }
    if (line.startsWith('npm run dev')) {
      this.devCommand = command
      return this.resumeDevServer()
    }
    await this.resumeDevServer()
    if (line.endsWith(' &')) {
      const terminal = Object.assign(this.open(line.slice(0, -2)), command)
      this.running.push(terminal)
      return expectStart(terminal, command)
    }

    const terminal = this.open(`${line} && node -p 'JSON.stringify(process.env)' >&3`)
    let variables = ''
    terminal.child.stdio[3]!.on('data', (bytes) => (variables += bytes))
    this.running.push(Object.assign(terminal, command))
    await terminal.closed
    this.running.pop()
    expectOutput(line, terminal.output, prints)
    expect([line, terminal.child.exitCode]).toEqual([line, 0])
    this.env = JSON.parse(variables)
  }

  private open(line: string): Terminal {
    // In a group of its own, so that a signal reaches the program behind npm.
    const child = spawn('bash', ['-c', line], {
      cwd: this.folder,
      env: this.env,
      detached: true,
      stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
    })
    const terminal = { child, closed: once(child, 'close'), output: '' }
    for (const stream of [child.stdout, child.stderr]) {
      stream!.on('data', (bytes) => (terminal.output += bytes))
    }
    return terminal
  }
}

function expectStart(terminal: Terminal, { line, prints }: Command) {
  return eventually(() => expectOutput(line, terminal.output, prints), 20_000)
}

async function interrupt({ child, closed }: Terminal) {
  if (child.exitCode === null && child.signalCode === null) {
    process.kill(-child.pid!, 'SIGTERM')
  }
  await closed
}

import { spawnSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import {
  copyFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join, resolve } from 'node:path'
import { manifest, root, UsageError } from './own-package'

const runtimePeers = [
  'better-sqlite3',
  'class-validator',
  'class-validator-jsonschema',
  'fast-jwt',
  'kysely',
  'swagger-ui-dist',
  'ws',
]
const devDependencies = {
  '@types/jest': '^30.0.0',
  '@types/node': '^20.19.0',
  jest: '^30.0.0',
  'ts-jest': '^29.4.0',
  tsx: '^4.20.0',
  typescript: '~6.0.3',
}
const tarball = 'vendor/alula.tgz'

/** Makes a project from the starter, and gives the steps that follow. */
export function createProject(given: string, from: string | undefined, installs: boolean): string {
  const folder = resolve(given)
  if (existsSync(folder) && (!statSync(folder).isDirectory() || readdirSync(folder).length > 0)) {
    throw new UsageError(`${given} is not an empty folder, so nothing was written.`)
  }
  const isUrl = from !== undefined && /^([a-z][a-z+]+:|git@)/i.test(from)
  if (from !== undefined && !isUrl && !statSync(from, { throwIfNoEntry: false })?.isFile()) {
    throw new UsageError(`--from takes a tarball or a git URL, and there is no file ${from}`)
  }

  cpSync(join(root, 'samples/starter'), folder, { recursive: true })
  if (!isUrl) {
    mkdirSync(join(folder, 'vendor'))
    if (from) {
      copyFileSync(from, join(folder, tarball))
    } else {
      packSelf(join(folder, tarball))
    }
  }
  const source = isUrl ? asDependency(from) : `file:${tarball}`
  for (const [name, content] of Object.entries(settingsFor(basename(folder), source))) {
    const text = typeof content === 'string' ? content : `${JSON.stringify(content, null, 2)}\n`
    // Only its owner may read the secret.
    writeFileSync(join(folder, name), text, { mode: name === '.env' ? 0o600 : undefined })
  }
  if (installs) {
    console.error('Installing. SQLite may take a minute or two to compile.')
    if (!npm(['install'], folder, 'inherit')) {
      throw new UsageError(`The project is in ${given}, but npm install failed there.`)
    }
  }
  const steps = [`cd ${given}`, ...(installs ? [] : ['npm install']), 'npm test', 'npm run dev']
  return `\nMade ${given}. Next:\n${steps.map((step) => `  ${step}\n`).join('')}`
}

/** npm takes a URL for a git repository only where it begins with `git+`. */
function asDependency(url: string): string {
  return /^(https?|ssh|file):.*\.git(#|$)/.test(url) ? `git+${url}` : url
}

/** A folder's name as npm allows it for a package. */
function packageNameFor(folder: string): string {
  const words = folder.toLowerCase().match(/[a-z0-9]+/g)
  return words?.join('-') ?? 'app'
}

/** The files that the starter lacks, by name. */
function settingsFor(name: string, source: string): Record<string, string | object> {
  const versions = { ...manifest.dependencies, ...manifest.peerDependencies }
  const compilerOptions = {
    target: 'es2023',
    module: 'node20',
    types: ['node', 'jest'],
    strict: true,
    isolatedModules: true,
    esModuleInterop: true,
    experimentalDecorators: true,
    skipLibCheck: true,
    rootDir: '.',
    outDir: 'dist',
  }
  return {
    'package.json': {
      name: packageNameFor(name),
      private: true,
      type: 'commonjs',
      scripts: {
        dev: 'tsx watch --clear-screen=false src/main.ts',
        start: 'tsc && node dist/src/main.js',
        test: 'jest',
        routes: 'alula routes src/main.ts',
      },
      dependencies: { alula: source, ...Object.fromEntries(runtimePeers.map((peer) => [peer, versions[peer]])) },
      devDependencies,
      jest: { preset: 'ts-jest', roots: ['test'] },
      // swagger-ui-dist would otherwise report each install to a third party.
      scarfSettings: { enabled: false },
    },
    'tsconfig.json': { compilerOptions, include: ['src', 'test'] },
    '.env': `SECRET=${randomBytes(32).toString('hex')}\nDATABASE_URL=sqlite:app.sqlite\nPORT=3030\n`,
    '.gitignore': 'node_modules\ndist\n.env\n*.sqlite*\n',
  }
}

/** Packed from a copy with no scripts, since `prepare` would try to build an installed package again. */
function packSelf(target: string): void {
  const copy = mkdtempSync(join(tmpdir(), 'alula-'))
  try {
    for (const name of [...manifest.files, 'README.md', 'LICENSE']) {
      cpSync(join(root, name), join(copy, name), { recursive: true })
    }
    writeFileSync(
      join(copy, 'package.json'),
      JSON.stringify({ ...manifest, scripts: undefined, devDependencies: undefined }, null, 2),
    )
    if (!npm(['pack'], copy, 'ignore')) {
      throw new UsageError('npm pack failed. Give a tarball or a git URL with --from.')
    }
    copyFileSync(join(copy, `alula-${manifest.version}.tgz`), target)
  } finally {
    rmSync(copy, { recursive: true })
  }
}

function npm(args: string[], cwd: string, stdio: 'inherit' | 'ignore'): boolean {
  return spawnSync('npm', args, { cwd, stdio, shell: process.platform === 'win32' }).status === 0
}

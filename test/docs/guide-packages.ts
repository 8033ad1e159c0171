import { execFileSync } from 'node:child_process'
import { chmodSync, cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { basename, dirname, join, resolve } from 'node:path'

const manifestOf = (folder: string) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))

function link(target: string, path: string) {
  mkdirSync(dirname(path), { recursive: true })
  symlinkSync(resolve(target), path)
}

/** Builds a copy of the package by its own script. The checkout's `dist` may be stale, or in use. */
export function buildAlula(folder: string) {
  cpSync('src', join(folder, 'src'), { recursive: true })
  cpSync('package.json', join(folder, 'package.json'))
  link('node_modules', join(folder, 'node_modules'))
  const config = JSON.parse(readFileSync('tsconfig.json', 'utf8'))
  // `npm run typecheck` checks the source, which takes longer than writing it out.
  config.compilerOptions.noCheck = true
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(config))
  execFileSync('npm', ['run', '--silent', 'build'], { cwd: folder, stdio: 'inherit' })
}

/** Alula's dependencies go inside its own folder, where the app cannot import them. Its optional peers must be the app's. */
function copyAlula(built: string, target: string) {
  for (const name of ['dist', 'package.json']) {
    cpSync(join(built, name), join(target, name), { recursive: true })
  }
  for (const name of Object.keys(manifestOf(built).dependencies)) {
    link(join('node_modules', name), join(target, 'node_modules', name))
  }
}

/** Stands in for `npm install`. The project gets just the packages that are named, so one that the guide leaves out is missing. */
export function linkPackages(project: string, words: string[], builtAlula: string) {
  const modules = join(project, 'node_modules')
  for (const word of words.filter((word) => !word.startsWith('-'))) {
    const isAlula = word.endsWith('.tgz')
    const [name, version] = isAlula ? ['alula'] : word.split(/(?<=.)@/)
    const target = join(modules, name!)
    if (isAlula) {
      expect(basename(word)).toBe(`alula-${manifestOf('.').version}.tgz`)
      copyAlula(builtAlula, target)
    } else {
      link(join('node_modules', name!), target)
    }

    const manifest = manifestOf(target)
    if (version) {
      expect(`${name}@${manifest.version}`).toContain(`${word}.`)
    }
    const programs = typeof manifest.bin === 'string' ? { [name!]: manifest.bin } : (manifest.bin ?? {})
    for (const [program, file] of Object.entries<string>(programs)) {
      link(join(target, file), join(modules, '.bin', program))
      if (isAlula) {
        chmodSync(join(target, file), 0o755)
      }
    }
  }
}

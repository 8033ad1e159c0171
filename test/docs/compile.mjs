// Type-checks the manual's examples, the samples and the type tests: node test/docs/compile.mjs [PATH…]
// Paths narrow it to the pages and folders that start with one of them.
// A program can declare `Register` only once, so whatever may declare it is a program of its own.
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { basename, dirname, join, resolve } from 'node:path'
import ts from 'typescript'

process.chdir(resolve(import.meta.dirname, '../..'))
const wanted = process.argv.slice(2)
const isWanted = (path) => wanted.length === 0 || wanted.some((start) => path.startsWith(start))
const pathsIn = (folder) => readdirSync(folder).map((name) => join(folder, name))
const isCode = (path) => /\.m?tsx?$/.test(path)

/** The text of each example, by the path of a file that does not exist. It lies one folder deep, as the pages do. */
const examples = new Map()
// The guide's blocks are the files of one project, which the guide's own test builds.
const pages = ['README.md', ...pathsIn('docs')].filter((page) => page.endsWith('.md') && page !== 'docs/guide.md')
for (const page of pages.filter(isWanted)) {
  const text = readFileSync(page, 'utf8')
  for (const { 1: language, 2: code, index } of text.matchAll(/^```(tsx?)\n(.*?)^```/gms)) {
    const line = text.slice(0, index).split('\n').length
    // The blank lines make an error's line number that of the page.
    const name = `${basename(page)}.${line}.${language === 'ts' ? 'mts' : 'tsx'}`
    examples.set(resolve('docs', name), '\n'.repeat(line) + code)
  }
}

function configAt(file) {
  const { config } = ts.readConfigFile(file, ts.sys.readFile)
  return ts.parseJsonConfigFileContent(config, ts.sys, resolve(dirname(file)))
}

const rootOptions = { jsx: ts.JsxEmit.ReactJSX, ...configAt('tsconfig.json').options }

/** A folder's program: by its own tsconfig.json, or else all its files under the root's options. */
function programOf(folder) {
  const config = join(folder, 'tsconfig.json')
  if (existsSync(config)) {
    const { fileNames, options, errors } = configAt(config)
    return { rootNames: fileNames, options, configFileParsingDiagnostics: errors }
  }
  return { rootNames: ts.sys.readDirectory(resolve(folder), ['.ts', '.tsx', '.mts'], ['**/node_modules']) }
}

// An example that imports a sample takes on what that sample registers.
const standsAlone = (file) => /declare module 'alula'|\/samples\//.test(examples.get(file))
const entries = [...pathsIn('samples'), ...pathsIn('test/types')].filter(isWanted)
const looseFiles = entries.filter(isCode).map((file) => resolve(file))
const programs = [
  { rootNames: [...[...examples.keys()].filter((file) => !standsAlone(file)), ...looseFiles] },
  ...[...examples.keys()].filter(standsAlone).map((file) => ({ rootNames: [file] })),
  ...entries.filter(ts.sys.directoryExists).map(programOf),
]

// The programs share their parsed files, which are most of the work.
const host = ts.createCompilerHost(rootOptions)
const { getSourceFile } = host
const parsed = new Map()
host.readFile = (file) => examples.get(file) ?? ts.sys.readFile(file)
host.getSourceFile = (file, ...rest) => {
  if (!parsed.has(file)) {
    parsed.set(file, getSourceFile(file, ...rest))
  }
  return parsed.get(file)
}

for (const settings of programs.filter(({ rootNames }) => rootNames.length > 0)) {
  const program = ts.createProgram({ options: rootOptions, host, ...settings })
  // `npm run typecheck` checks the source. It is checked once more here, as a program that registers its types sees it.
  const checksSource = settings.rootNames.includes(resolve('test/types/registered/app.ts'))
  const files = program
    .getSourceFiles()
    .filter((file) => !file.isDeclarationFile && (checksSource || !file.fileName.startsWith(resolve('src'))))
  const diagnostics = [
    ...program.getConfigFileParsingDiagnostics(),
    ...program.getOptionsDiagnostics(),
    ...files.flatMap((file) => [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)]),
  ]
  if (diagnostics.length > 0) {
    process.stderr.write(ts.formatDiagnostics(diagnostics, host))
    process.exitCode = 1
  }
}
console.log(`${examples.size} examples, in ${programs.length} programs with the samples and the type tests`)

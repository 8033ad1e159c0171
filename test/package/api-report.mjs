// Compares the built package's public types with the committed report. After a deliberate change: npm run check:api -- --update
import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor'

const root = resolve(import.meta.dirname, '../..')
const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))

/** A published type that names an `@internal` one is left broken by the build. Faults in other packages' types are not ours. */
function assertTypesAreWhole(entry) {
  const flags = ['--ignoreConfig', '--noEmit', '--strict', '--module', 'node20', '--types', 'node']
  const tsc = spawnSync(join(root, 'node_modules/.bin/tsc'), [...flags, entry], { cwd: root, encoding: 'utf8' })
  const faults = tsc.stdout.split('\n').filter((line) => line.startsWith('dist/'))
  assert.deepEqual(faults, [])
}

const scratch = mkdtempSync(join(root, '.examples-'))
try {
  // The extractor takes one entry point, so each of the package's becomes a namespace.
  const entry = join(scratch, 'all.d.ts')
  const lines = Object.entries(exports)
    .filter(([, { types }]) => types)
    .map(([path, { types }]) => [`alula${path.slice(1).replace(/[/-]/g, '_')}`, types.replace('.d.ts', '')])
    .map(([name, file]) => `import * as ${name} from '.${file}'\nexport { ${name} }`)
  writeFileSync(entry, lines.join('\n'))
  assertTypesAreWhole(entry)
  const quiet = { default: { logLevel: 'none', addToApiReportFile: false } }
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: join(root, 'package.json'),
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: entry,
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          files: [entry],
          compilerOptions: { module: 'node16', target: 'es2022', types: ['node'], skipLibCheck: true },
        },
      },
      apiReport: {
        enabled: true,
        reportFileName: 'alula',
        reportFolder: import.meta.dirname,
        reportTempFolder: scratch,
        includeForgottenExports: true,
      },
      messages: { extractorMessageReporting: quiet, tsdocMessageReporting: quiet },
    },
  })
  const { succeeded } = Extractor.invoke(config, {
    localBuild: process.argv.includes('--update'),
    printApiReportDiff: true,
  })
  process.exitCode = succeeded ? 0 : 1
} finally {
  rmSync(scratch, { recursive: true })
}

import { execFileSync } from 'node:child_process'

// Lints with the project's own restrictions on imports. Nothing else is turned on, since the typed rules are slow.
const script = `
  import { Linter } from 'eslint'
  import tseslint from 'typescript-eslint'
  import config from './eslint.config.mjs'
  const rule = '@typescript-eslint/no-restricted-imports'
  const restrictions = config.filter(({ rules }) => rules?.[rule]).map(({ files, rules }) => ({ files, rules }))
  const base = { ...tseslint.configs.base, files: ['**/*.ts'] }
  const verdicts = JSON.parse(process.argv[1]).map(([file, code]) =>
    new Linter().verify(code, [base, ...restrictions], file).map(({ ruleId, message }) => ruleId === rule ? 'refused' : message),
  )
  console.log(JSON.stringify(verdicts))
`

test('lint holds our own plugins to the public entry points', () => {
  const allowed = ['../index', '../plugin', '../values/paths', '../errors/http', '../wire/routes', './own']
  const refused = ['../app/app', '../call/mount', '../plugin/points', '../changes/feed', '../server/gateway']
  const cases = ['auth', 'redis', 'openapi', 'health', 'transports'].flatMap((folder) =>
    [...allowed, ...refused, folder === 'auth' ? '../redis' : '../auth'].flatMap((from) => {
      const verdict = allowed.includes(from) ? [] : ['refused']
      return [
        [`src/${folder}/file.ts`, `import { x } from '${from}'`, verdict],
        [`src/${folder}/below/file.ts`, `import type { X } from '../${from}'`, verdict],
      ]
    }),
  )
  const output = execFileSync(process.execPath, ['--input-type=module', '-e', script, JSON.stringify(cases)])
  const verdicts = JSON.parse(String(output))
  expect(cases.map(([file, code], at) => [file, code, verdicts[at]])).toEqual(cases)
}, 120_000)

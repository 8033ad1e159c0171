import js from '@eslint/js'
import { createTypeScriptImportResolver } from 'eslint-import-resolver-typescript'
import { importX } from 'eslint-plugin-import-x'
import { defineConfig } from 'eslint/config'
import globals from 'globals'
import tseslint from 'typescript-eslint'

// A folder may import only from the rows above its own.
const layers = [
  ['values'],
  ['errors'],
  ['query'],
  ['model'],
  ['changes'],
  ['service'],
  ['hooks', 'guards'],
  ['decorators'],
  ['call', 'stores'],
  ['relations', 'live', 'broadcast', 'description', 'wire'],
  ['server'],
  ['hosting', 'plugin'],
  ['app'],
  ['client'],
  ['testing', 'cli', 'react'],
]
// These are written as an outsider would write them: on the public entry points, and on helpers that know no app.
const plugins = ['auth', 'better-auth', 'logins', 'redis', 'openapi', 'files', 'health', 'transports']
const openToPlugins = ['index$', 'plugin$', 'logins/', 'values/', 'errors/', 'wire/']
const outerPackages = [
  'fastify',
  '@fastify/*',
  'ws',
  'socket.io',
  'primus',
  'kysely',
  'pg',
  'mysql2',
  'mongodb',
  'ioredis',
]

function importRule(folder, row) {
  const outward = [...layers.slice(row).flat(), ...plugins].filter((other) => other !== folder)
  const patterns = [
    {
      regex: `^(\\.\\./)+(${outward.join('|')})(/(?!app$|hooked-service$|(?<=guards/)rules$)|$)`,
      message: `Imports point inward: see the layers in eslint.config.mjs.`,
    },
    // The app, the hooked service and rules pass to or from user code at every layer, so their types may be named anywhere.
    ...['app/app', 'call/hooked-service', 'guards/rules']
      .filter((file) => outward.includes(file.split('/')[0]))
      .map((file) => ({ regex: `^(\\.\\./)+${file}$`, allowTypeImports: true, message: 'Import only its type.' })),
  ]
  if (['values', 'errors', 'query', 'model', 'changes', 'service', 'hooks'].includes(folder)) {
    patterns.push({ group: outerPackages, message: `${folder} knows no server, socket or driver.` })
  }
  return { files: [`src/${folder}/**`], rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] } }
}

function pluginRule(folder) {
  const insides = layers.flat().join('|')
  const regex = `^(\\.\\./)+(?!${openToPlugins.join('|')})(${[insides, ...plugins.filter((other) => other !== folder)].join('|')})(/|$)`
  const patterns = [
    { regex, message: 'A plugin imports from ../index and ../plugin, as users do from alula and alula/plugin.' },
  ]
  return { files: [`src/${folder}/**`], rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] } }
}

export default defineConfig(
  { ignores: ['**/dist', 'coverage', '**/node_modules'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { curly: 'error' } },
  {
    files: ['**/*.{ts,tsx}'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  {
    files: ['src/**/*.ts'],
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts'] },
      'import-x/resolver-next': [createTypeScriptImportResolver()],
    },
    rules: {
      'no-nested-ternary': 'error',
      'no-return-assign': ['error', 'always'],
      'no-sequences': ['error', { allowInParentheses: false }],
      'no-void': ['error', { allowAsStatement: true }],
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
      '@typescript-eslint/consistent-type-imports': ['error', { disallowTypeAnnotations: false }],
      '@typescript-eslint/explicit-module-boundary-types': 'error',
    },
  },
  {
    // V8 puts a function that is assigned straight to a property into its old generation, where it keeps the whole
    // request alive. V8 then learns that requests live long, and allocates them there for good, which slows every call.
    files: ['src/{call,guards,hooks,live,relations,server}/**'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: 'AssignmentExpression[left.type="MemberExpression"] > :function.right',
          message: 'On the path of a call, give a function a name with const before you assign it to a property.',
        },
      ],
    },
  },
  layers.flatMap((folders, row) => folders.map((folder) => importRule(folder, row))),
  plugins.map(pluginRule),
  {
    // These are plugins, but need the SQL store's codecs and catalogs. Only the entry point of alula/sql imports them.
    files: ['src/stores/sql/events/**', 'src/stores/sql/idempotency/**'],
    rules: { '@typescript-eslint/no-restricted-imports': 'off' },
  },
  {
    // Tests pass wrong values on purpose, and need no annotations.
    files: ['test/**/*.{ts,tsx}'],
    extends: [tseslint.configs.disableTypeChecked],
    rules: { '@typescript-eslint/no-explicit-any': 'off' },
  },
)

import { readFileSync } from 'node:fs'
import type { Config } from 'jest'

const { compilerOptions } = JSON.parse(readFileSync('tsconfig.json', 'utf8')) as {
  compilerOptions: { paths: Record<string, [string]> }
}

const swc = {
  jsc: {
    target: 'es2022',
    parser: { syntax: 'typescript', decorators: true },
    transform: { legacyDecorator: true, decoratorMetadata: true },
  },
  module: { type: 'commonjs' },
}

const config: Config = {
  roots: ['<rootDir>/test'],
  testMatch: ['**/*.test.ts'],
  testTimeout: 30_000,
  // Each test file leaves its modules in memory, so one process cannot run them all.
  workerIdleMemoryLimit: '1GB',
  transform: { '\\.[jt]s$': ['@swc/jest', swc] },
  // Fastify's plugins load these two, which are ES modules only. From Node 24 on, jest can require them as they are.
  transformIgnorePatterns: [
    parseInt(process.versions.node) >= 24
      ? '/node_modules/'
      : '/node_modules/(?!(.*/node_modules/)?(cookie|content-disposition)/)',
  ],
  moduleNameMapper: Object.fromEntries(
    Object.entries(compilerOptions.paths).map(([name, [file]]) => [`^${name}$`, `<rootDir>/${file}`]),
  ),
}

export default config

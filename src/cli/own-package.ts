import { readFileSync } from 'node:fs'
import { join } from 'node:path'

/** The folder of the Alula that is running. */
export const root = join(__dirname, '../..')

/** Its package.json. */
export const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')) as {
  version: string
  files: string[]
} & Record<'dependencies' | 'devDependencies' | 'peerDependencies', Record<string, string>>

/** A mistake whose message says all, so that no stack is shown. */
export class UsageError extends Error {}

// Runs the fuzz tests for longer, on a new seed unless SEED names one: npm run fuzz [INPUTS]
import { spawnSync } from 'node:child_process'

const env = { SEED: String(Date.now() % 1_000_000), ...process.env, FUZZ_INPUTS: process.argv[2] ?? '30000' }
process.exitCode =
  spawnSync('npm', ['test', '--', '--verbose', 'test/faults/fuzz'], { env, stdio: 'inherit' }).status ?? 1

import { readFileSync } from 'node:fs'

const { dependencies, peerDependencies } = JSON.parse(readFileSync('package.json', 'utf8'))
const declared: Record<string, string> = { ...dependencies, ...peerDependencies }

test.each([
  ['ioredis', '5.4.1', '5.4.0 prints a line for each reply'],
  ['ws', '8.23.3', 'older ones may queue pongs without a bound'],
])('the range of %s allows nothing before %s, since %s', (name, lowest) => {
  const starts = declared[name]!.split(' || ').map((range) => /^\^([\d.]+)$/.exec(range)?.[1] ?? '0')
  expect(starts.filter((start) => start.localeCompare(lowest, 'en', { numeric: true }) < 0)).toEqual([])
})

import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { freePort, launch } from '../support/processes'
import { atEnd, eventually } from '../support/serve'

const readme = readFileSync('README.md', 'utf8')
const [classExample, storeExample] = [...readme.matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code!)

/** Runs an example as it is written, but on a free port, until it prints something. */
async function runExample(code: string, prints: RegExp) {
  const folder = mkdtempSync('.examples-')
  atEnd(() => rmSync(folder, { recursive: true }))
  const port = await freePort()
  writeFileSync(join(folder, 'main.mts'), code.replaceAll('3030', String(port)))
  writeFileSync(
    join(folder, 'tsconfig.json'),
    JSON.stringify({ extends: '../tsconfig.json', include: ['main.mts', '../src'] }),
  )
  const { output } = await launch(process.execPath, ['--import', 'tsx', 'main.mts'], prints, {}, { cwd: folder })
  const url = `http://127.0.0.1:${port}/todos`
  const post = (text: string) => fetch(url, { method: 'POST', body: new URLSearchParams({ text }) })
  return { url, post, output }
}

test('the service class serves its injected list, with its hook and its middleware', async () => {
  const { url, post, output } = await runExample(classExample!, /Added \{ text: 'Try Alula' \}/)
  await eventually(async () => expect(await (await fetch(url)).json()).toEqual([{ text: 'Try Alula' }]))
  expect((await post('Second')).status).toBe(201)
  await eventually(() => expect(output()).toContain("Added { text: 'Second' }"))

  const answers = await Promise.all(Array.from({ length: 201 }, () => fetch(url)))
  expect(answers.map(({ status }) => status)).toContain(429)
})

test('the model checks writes, and the live list follows the store', async () => {
  const { post, output } = await runExample(storeExample!, /\[ 'Try Alula' \]/)
  expect((await post('')).status).toBe(400)
  expect((await post('Second')).status).toBe(201)
  await eventually(() => expect(output()).toContain("[ 'Try Alula', 'Second' ]"))
})

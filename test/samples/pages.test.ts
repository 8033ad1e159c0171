import { join } from 'node:path'
import type { Page } from 'playwright-core'
import { browse, needsChromium } from '../support/browser'
import { freePort, kill, launchServer, scratchFolder } from '../support/processes'
import { eventually } from '../support/serve'

const markup = '<img src=x onerror="throw 1"> & <b>bold</b>'

async function sample(name: string) {
  const env = {
    PORT: await freePort(),
    DATABASE_URL: `sqlite:${join(scratchFolder(), 'db.sqlite')}`,
    SECRET: 's'.repeat(32),
  }
  const start = () => launchServer(`samples/${name}/main.ts`, env)
  return { ...(await start()), start }
}

const shows = (page: Page, selector: string, texts: unknown[]) =>
  eventually(async () => expect(await page.locator(selector).allTextContents()).toEqual(texts), 20_000)

async function type(page: Page, label: string, text: string) {
  await page.getByLabel(label, { exact: true }).fill(text)
  await page.getByLabel(label, { exact: true }).press('Enter')
}

needsChromium('in a browser', () => {
  test('two tabs of todos stay in step, through a restart', async () => {
    const server = await sample('todos')
    const { tab, problems } = await browse()
    const [left, right] = [await tab(server.url), await tab(server.url)]
    const texts = ['Open a second tab', 'Restart the server', markup]
    for (const text of texts) {
      await type(left, 'New todo', text)
    }
    await shows(right, '#todos span', texts.toReversed())
    await right.getByLabel(texts[0]!).click()
    await shows(left, '#todos :checked + span', [texts[0]])
    await type(right, 'New todo', '')
    await shows(right, '[aria-invalid] + .fault', ['Write between 1 and 200 characters'])
    await Promise.all([left.shoot('todos-left'), right.shoot('todos-right')])

    await kill(server.child, 'SIGTERM')
    await shows(left, '.badge', ['offline'])
    await type(left, 'New todo', 'Typed while offline')
    await server.start()
    await shows(right, '.badge', ['online'])
    await right.getByLabel('Remove').nth(-1).click()
    for (const page of [left, right]) {
      await shows(page, '#todos span', ['Typed while offline', markup, texts[1]])
    }
    expect([problems, await left.locator('#todos img, #todos b').count()]).toEqual([[], 0])
  }, 90_000)

  test('the API page loads nothing from outside, and its calls work as they are filled in', async () => {
    const { url } = await sample('todos')
    const { tab, problems } = await browse()
    const page = await tab(`${url}/docs`, { width: 1100, height: 1400 })
    for (const [operation, status] of [
      ['Add a record', '201'],
      ['List records', '200'],
    ]) {
      const block = page.locator('.opblock', { hasText: operation })
      await block.locator('.opblock-summary-control').click()
      if (status === '200') {
        await block.locator('[data-param-name=text] input').fill('string')
      }
      await block.getByRole('button', { name: 'Execute' }).click()
      await eventually(async () =>
        expect(await block.locator('.live-responses-table .response .response-col_status').textContent()).toBe(status),
      )
    }
    await page.shoot('docs')
    expect([problems, await page.locator('.opblock-get .request-url pre').textContent()]).toEqual([
      [],
      `${url}/todos?text=string`,
    ])
  }, 90_000)
})

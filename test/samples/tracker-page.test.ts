import { readFileSync } from 'node:fs'
import type { Locator } from 'playwright-core'
import { browse, needsChromium } from '../support/browser'
import { eventually } from '../support/serve'
import { onBothDatabases } from './start-tracker'

const markup = '<img src=x onerror="throw 1"> & <b>bold</b>'
// Tall enough for every card, since a scroll in the middle of a drag would pick up another.
const viewport = { width: 1280, height: 800 }

const shows = (locator: Locator, texts: unknown[]) =>
  eventually(async () => expect(await locator.allTextContents()).toEqual(texts), 20_000)

async function enter(field: Locator, text: string) {
  await field.fill(text)
  await field.press('Enter')
}

async function twoUsers(url: string) {
  const { tab, problems } = await browse()
  async function open(name?: string) {
    const page = await tab(url, viewport)
    page.on('console', (message) => {
      if (message.type() === 'error' && !message.text().startsWith('WebSocket connection')) {
        problems.push(message.text())
      }
    })
    if (name) {
      await page.getByRole('button', { name }).click()
      await shows(page.locator('.status'), ['live'])
    }
    return Object.assign(page, {
      card: (title: string) => page.locator('.card', { hasText: title }),
      column: (name: string) => page.getByRole('region', { name }),
      press: (name: string) => page.getByRole('button', { name, exact: true }).click(),
    })
  }
  return { ann: await open('Ann Example'), bo: await open('Bo Example'), open, problems }
}

needsChromium('in a browser', () =>
  onBothDatabases('the tracker', (start) => {
    test("two users see each other's changes and an edit conflict, through a restart and a reload", async () => {
      const server = await start()
      const { ann, bo, problems } = await twoUsers(server.url)
      await ann.mouse.move(0, 0)
      await ann.setViewportSize({ ...viewport, height: 640 })
      await ann.shoot('tracker')
      await ann.setViewportSize(viewport)

      await enter(ann.column('To do').getByLabel('Add a task'), markup)
      await bo.card('bold').dragTo(bo.column('In review'))
      await shows(ann.column('In review').locator('.title').last(), [markup])

      await bo.card('bold').click()
      await enter(bo.getByLabel('Write a comment'), markup)
      const file = { name: 'plan.txt', mimeType: 'text/plain', buffer: Buffer.from('The plan') }
      await bo.getByLabel('Attach a file').setInputFiles(file)
      await shows(ann.card('bold').locator('.count'), ['1', '1'])
      await ann.card('bold').click()
      await shows(ann.locator('.comment p'), [`Bo Example ${markup}`])
      const [download] = await Promise.all([ann.waitForEvent('download'), ann.getByText('plan.txt').click()])
      expect(readFileSync(await download.path(), 'utf8')).toBe('The plan')
      expect(await ann.locator('img').count()).toBe(0)

      await enter(bo.getByLabel('Title'), '')
      await shows(bo.getByRole('alert'), [expect.stringContaining('title')])
      await bo.getByLabel('Title').fill('Plan the launch in May')
      await ann.getByLabel('Assignee').selectOption('Bo Example')
      await ann.getByLabel('Labels').fill('urgent, launch')
      await enter(ann.getByLabel('Title'), 'Plan the launch in June')
      await shows(bo.card('June').locator('.label, .avatar'), ['urgent', 'launch', 'B'])
      await bo.press('Save')
      await shows(bo.getByRole('alert'), [expect.stringMatching(/Someone else changed.*launch in June/)])
      await bo.shoot('tracker-conflict')
      await shows(ann.card('launch').locator('.title'), ['Plan the launch in June'])
      await bo.press('Use their version')
      expect(await bo.getByLabel('Title').inputValue()).toBe('Plan the launch in June')

      await bo.getByLabel('Title').fill('Plan the launch in July')
      await ann.card('June').dragTo(ann.column('Done'))
      await shows(bo.locator('.done .title').last(), ['Plan the launch in June'])
      await bo.press('Save')
      await bo.press('Overwrite with mine')
      await ann.press('launch')
      await shows(ann.locator('.card .title'), ['Plan the launch in July'])

      await server.stop()
      await shows(bo.locator('.status'), ['offline'])
      await bo.press('launch')
      await enter(bo.column('Done').getByLabel('Add a task'), 'Typed while offline')
      await server.start()
      await shows(ann.locator('.card .title'), ['Plan the launch in July', 'Typed while offline'])
      await ann.reload()
      await ann.press('Handbook')
      await shows(ann.locator('.card .title'), ['Describe a release'])
      await ann.press('Log out')
      await ann.getByLabel('Password').waitFor()
      await ann.shoot('tracker-login')
      expect(problems).toEqual([])
    }, 180_000)

    test("a new member's board fills, a role applies at once, and a removed member's board empties", async () => {
      const { ann, bo, open, problems } = await twoUsers((await start()).url)
      const di = await open()
      await di.press('Make an account')
      await di.getByLabel('Name').fill('Di Example')
      await di.getByLabel('Email').fill('di@example.com')
      await enter(di.getByLabel('Password'), 'short')
      await shows(di.getByRole('alert'), [expect.stringContaining('8 characters')])
      await enter(di.getByLabel('Password'), 'long-enough')
      await ann.press('Members')
      await enter(ann.getByLabel('Add a member'), (await di.locator('code').textContent())!)
      await shows(di.locator('h1'), ['Website'])

      await ann.getByLabel('Role of Bo Example').selectOption('viewer')
      await shows(bo.getByLabel('Add a task'), [])
      await ann.shoot('tracker-members')
      expect(await bo.locator('.card').count()).toBe(12)

      await bo.card('Checkout').click()
      await ann.press('Remove Bo Example')
      await shows(bo.locator('h1, .card, dialog'), ['You are not a member of any organisation'])
      await shows(ann.card('Checkout').locator('.avatar'), [])
      await bo.shoot('tracker-removed')

      await enter(bo.getByLabel('New organisation'), 'Solo')
      await enter(bo.getByLabel('New project'), 'First')
      await shows(bo.locator('h1, .card'), ['First'])
      expect(problems).toEqual([])
    }, 180_000)
  }),
)

import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { chromium } from 'playwright-core'
import { needs } from './needs'
import { atEnd } from './serve'

const executablePath =
  process.env.CHROMIUM ??
  process.env
    .PATH!.split(delimiter)
    .flatMap((folder) => ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(folder, name)))
    .find(existsSync)

export const needsChromium = needs('Chromium on PATH, or its path in CHROMIUM', executablePath ?? '')

/** A browser, until the test ends. `problems` are its pages' uncaught errors, and their requests to other hosts. */
export async function browse() {
  const browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] })
  atEnd(() => browser.close())
  const problems: string[] = []
  async function tab(url: string, viewport = { width: 620, height: 440 }) {
    const page = await browser.newPage({ viewport })
    page.setDefaultTimeout(20_000)
    page.on('pageerror', (error) => problems.push(error.message))
    page.on(
      'request',
      (request) => /^(data:|http:\/\/127\.0\.0\.1:)/.test(request.url()) || problems.push(request.url()),
    )
    await page.goto(url)
    /** Saves a picture, where SCREENSHOTS names a folder. */
    const shoot = (name: string) =>
      process.env.SCREENSHOTS && page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`) })
    return Object.assign(page, { shoot })
  }
  return { tab, problems }
}

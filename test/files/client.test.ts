import { Access, MapService, owner } from 'alula'
import { authentication } from 'alula/auth'
import { NotAuthenticated, PayloadTooLarge } from 'alula/client'
import { FileService } from 'alula/files'
import { buildSync } from 'esbuild'
import { browse, needsChromium } from '../support/browser'
import { eventually } from '../support/serve'
import { serveFiles, type Attachment } from './support'

@Access(owner('userId'))
class OwnFiles extends FileService<Attachment> {}

const ann = { email: 'ann@example.com', password: 'a long password' }

async function serveForAnn(prepare?: (app: any) => unknown) {
  const served = await serveFiles({
    Service: OwnFiles,
    maxBytes: 40_000_000,
    prepare(app) {
      app.use('/users', new MapService()).configure(authentication({ secret: 's'.repeat(32) }))
      prepare?.(app)
    },
  })
  await served.app.service('users').create(ann)
  return served
}

test.each(['websocket', 'rest'] as const)('the client over %s uploads, and gets an address', async (transport) => {
  const served = await serveForAnn()
  const client = served.client({ transport })
  const files = client.files('/files/')
  await expect(files.upload(new Blob(['a']))).rejects.toBeInstanceOf(NotAuthenticated)
  await client.login(ann)
  const record = await files.upload(new File(['hello'], 'a "b"\n/ç.txt', { type: 'text/plain' }), { rank: 1 })
  expect(record).toMatchObject({ name: 'a "b"\n/ç.txt', type: 'text/plain', size: 5, rank: 1 })
  expect(await (await fetch(await files.url(record.id, { query: { rank: 1 } }))).text()).toBe('hello')
  await expect(files.url('missing')).rejects.toMatchObject({ code: 404 })
})

test('in Node it reports progress, is refused clearly and can be aborted, and a live list follows', async () => {
  const served = await serveForAnn()
  const client = served.client()
  await client.login(ann)
  const list = client.service('files').live()
  const files = client.files('files')
  const blobOf = (megabytes: number) => new Blob(Array(megabytes).fill(Buffer.alloc(1_000_000)))
  const steps: any[] = []
  const record = await files.upload(blobOf(3), {}, { onProgress: (step: any) => steps.push(step) })
  expect([steps.length > 2, steps.at(-1)]).toEqual([true, { loaded: 3_000_000, total: 3_000_000 }])
  await eventually(() => expect(list.getSnapshot()).toEqual([record]))

  await expect(files.upload(blobOf(41), {}, { onProgress() {} })).rejects.toBeInstanceOf(PayloadTooLarge)
  const stop = new AbortController()
  const onProgress = ({ loaded }: any) => loaded > 5_000_000 && stop.abort('enough')
  await expect(files.upload(blobOf(39), {}, { signal: stop.signal, onProgress })).rejects.toBe('enough')
  await served.app.close()
  expect(served.stored()).toHaveLength(1)
})

needsChromium('files in Chromium', () => {
  test('an upload shows progress, an <img> loads it, and an uploaded page, SVG or script never runs', async () => {
    const bundle = buildSync({ entryPoints: ['src/client/index.ts'], bundle: true, globalName: 'alula', write: false })
    const ran: unknown[] = []
    const { url, stored } = await serveForAnn((app) => {
      app.get('/page', (_req: any, res: any) =>
        res.header('content-type', 'text/html').send(`<body><script>${bundle.outputFiles[0]!.text}</script>`),
      )
      app.get('/ran', ({ query }: any) => ran.push(query.by))
    })
    const { tab, problems } = await browse()
    const page = await tab(`${url}/page`)
    const run = (code: string): Promise<any> => page.evaluate(`(async () => { ${code} })()`)
    await run(`
      const client = alula.createClient({ url: location.origin })
      await client.login(${JSON.stringify(ann)})
      window.files = client.files('files')
      window.add = async (text, type) => files.url((await files.upload(new File([text], 'ü', { type }))).id)
      window.load = (tag, src) => new Promise((resolve) => {
        const element = Object.assign(document.createElement(tag), { src })
        element.onload = element.onerror = ({ type }) => resolve([type, element.naturalWidth])
        document.body.append(element)
      })`)

    const network = await page.context().newCDPSession(page)
    await network.send('Network.enable')
    await network.send('Network.emulateNetworkConditions', {
      offline: false,
      latency: 0,
      downloadThroughput: -1,
      uploadThroughput: 2_000_000,
    })
    const { steps, size, aborted, refused } = await run(`
      const steps = []
      const blob = new Blob([new Uint8Array(1_500_000)])
      const { size } = await files.upload(blob, {}, { onProgress: ({ loaded }) => steps.push(loaded) })
      const stop = new AbortController()
      const aborted = await files.upload(blob, {}, { signal: stop.signal, onProgress: () => stop.abort() }).catch(({ name }) => name)
      const refused = await files.upload(blob, { caption: 'a' }, { onProgress() {} }).catch(({ code }) => code)
      return { steps, size, aborted, refused }`)
    expect([steps[0] < size, steps.at(-1), size, aborted, refused]).toEqual([
      true,
      1_500_000,
      1_500_000,
      'AbortError',
      400,
    ])
    await eventually(() => expect(stored()).toHaveLength(1))

    const script = (by: string) => `fetch('/ran?by=${by}')`
    const svg = `<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7"><script>${script('svg')}</script></svg>`
    const add = (text: string, type: string) => run(`return add(${JSON.stringify(text)}, '${type}')`)
    const png = `await new Promise((resolve) => Object.assign(document.createElement('canvas'), { width: 9 }).toBlob(resolve))`
    expect(await run(`return load('img', await add(${png}, 'image/png'))`)).toEqual(['load', 9])
    const svgUrl = await add(svg, 'image/svg+xml')
    expect(await run(`return load('img', '${svgUrl}')`)).toEqual(['load', 7])
    expect((await run(`return load('script', '${await add(script('script'), 'text/javascript')}')`))[0]).toBe('error')

    const html = `<!doctype html><script>${script('page')}</script>`
    for (const address of [svgUrl, await add(html, 'text/html')]) {
      const [download] = await Promise.all([page.waitForEvent('download'), run(`location = '${address}'`)])
      expect(download.url()).toBe(address)
    }
    // A page that claims to be text is shown as text, and has no origin.
    const disguised = await tab(await add(html, 'text/plain'))
    expect(await disguised.evaluate('[document.body.innerText, origin]')).toEqual([html, 'null'])
    await run(`await ${script('the-app')}`)
    expect([ran, problems]).toEqual([['the-app'], []])
  }, 90_000)
})

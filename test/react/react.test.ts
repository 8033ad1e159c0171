import { gzipSync } from 'node:zlib'
import { Access, createApp, MapService, owner } from 'alula'
import { authentication } from 'alula/auth'
import { createClient } from 'alula/client'
import { buildSync } from 'esbuild'
import { Activity, createElement } from 'react'
import { renderToString } from 'react-dom/server'
import { browse, needsChromium } from '../support/browser'
import { eventually, serve } from '../support/serve'
import { Notes } from './notes'

const loginOf = (name: string) => ({ email: `${name}@example.com`, password: 'long-enough' })

/** Throws if anything opens a live list on it. */
const clientWithNoSocket = createClient({ url: 'http://127.0.0.1', transport: 'rest' })

test('the client with the hook has no server code, and is under 10 KB minified and gzipped', () => {
  const { outputFiles, metafile } = buildSync({
    stdin: { contents: "export * from './src/client'; export * from './src/react'", resolveDir: '.' },
    external: ['react'],
    bundle: true,
    minify: true,
    format: 'esm',
    metafile: true,
    write: false,
  })
  expect(outputFiles[0]!.text).not.toMatch(/require\(/)
  expect(gzipSync(outputFiles[0]!.contents).length).toBeLessThan(10_000)

  // The published client is a bundle of its own, so anything else that the hook imported would be a second copy.
  const imports = Object.entries(metafile.inputs)
    .filter(([file]) => file.startsWith('src/react/'))
    .flatMap(([, input]) => input.imports.filter(({ external }) => !external).map(({ path }) => path))
  expect(imports.filter((path) => !path.startsWith('src/react/'))).toEqual([])
})

test('a render on the server opens no list, and shows the state that the browser starts in', () => {
  const render = (query?: object) => renderToString(createElement(Notes, { client: clientWithNoSocket, query }))
  expect([render({ topic: 'a' }), render()]).toEqual(['<p>loading</p>', '<p>waiting</p>'])
})

needsChromium('useLive under StrictMode', () => {
  async function start() {
    @Access(owner('userId'))
    class OwnNotes extends MapService {}
    const { outputFiles } = buildSync({
      entryPoints: ['test/react/page.ts'],
      bundle: true,
      globalName: 'page',
      write: false,
    })
    const children = createElement(Notes, { client: clientWithNoSocket, query: { topic: 'a' } })
    const html = renderToString(createElement(Activity, { mode: 'visible', children }))
    const app = createApp({ logger: false })
      .configure(authentication({ secret: 's'.repeat(32) }))
      .use('/users', new MapService({ multi: true }))
      .use('/notes', new OwnNotes({ multi: true, paginate: { default: 10, max: 10 } }))
      .get('/page.js', (_req, res) => res.header('content-type', 'text/javascript').send(outputFiles[0]!.text))
      .get('/', (_req, res) =>
        res
          .header('content-type', 'text/html')
          .send(`<link rel="icon" href="data:,"><main>${html}</main><script src="/page.js"></script>`),
      )
    const [ann, bo] = await app.service('users').create([loginOf('ann'), loginOf('bo')])
    await app.service('notes').create([
      { userId: ann!.id, topic: 'a', text: 'ann-a' },
      { userId: ann!.id, topic: 'b', text: 'ann-b' },
      { userId: bo!.id, topic: 'a', text: 'bo-a' },
    ])
    const { tab, problems } = await browse()
    const page = await tab((await serve(app)).url)
    page.on('console', (message) => message.type() === 'error' && problems.push(message.text()))
    const run = (code: string) => page.evaluate<any>(`page.${code}`)
    const shows = (text: string) => eventually(async () => expect(await page.textContent('main')).toBe(text))
    const logIn = (name: string) => run(`client.login(${JSON.stringify(loginOf(name))})`)
    await shows('failed 401')
    await logIn('ann')
    await shows('live ann-a')
    return { app, ann: ann!, page, problems, run, shows, logIn }
  }

  test('hydrates, keeps one list open however often it renders, and closes it', async () => {
    const { app, ann, page, problems, run, shows } = await start()
    const { opened } = await run('lists()')
    for (let times = 0; times < 3; times++) {
      expect(await run('show({ topic: "a" })')).toBe('live ann-a')
    }
    await app.service('notes').create({ userId: ann.id, topic: 'a', text: 'more' })
    await shows('live ann-a,more')
    expect([await run('lists()'), await page.getAttribute('p', 'data-total')]).toEqual([{ opened, open: 1 }, '2'])

    await app.close()
    await shows('offline ann-a,more')
    expect(problems.filter((problem) => !problem.startsWith('WebSocket'))).toEqual([])
  })

  test("follows a changing query, and never shows another query's rows", async () => {
    const { page, problems, run, shows } = await start()
    expect(await run('show({ topic: "b" })')).toBe('loading')
    await shows('live ann-b')
    expect([await run('show()'), (await run('lists()')).open]).toEqual(['waiting', 0])

    await run('show({ $sort: { userId: 1, topic: -1, text: 1 }, $limit: 5n })')
    await shows('live ann-b,ann-a')
    await run('show({ $sort: { userId: 1, text: 1, topic: -1 }, $limit: 5n })')
    await shows('live ann-a,ann-b')

    // JSON would make the same text of each pair.
    for (const [valid, invalid] of [
      ['{}', '{ topic: undefined }'],
      ['{ topic: null }', '{ topic: NaN }'],
      ['{ topic: null }', '{ topic: new Date(NaN) }'],
    ]) {
      await run(`show(${valid})`)
      await page.getByText('live').waitFor()
      await run(`show(${invalid})`)
      await shows('failed 400')
      expect(await page.getAttribute('p', 'title')).toContain("'topic'")
    }

    await run('show({ topic: "a" })')
    await shows('live ann-a')
    await run('unmount()')
    const mixed = (await run('renders')).filter((render: string) => /^a .*-b|^b .*-a/.test(render))
    expect([mixed, (await run('lists()')).open, problems]).toEqual([[], 0, []])
  })

  test("never shows the former user's rows, even in a component that was hidden when the user changed", async () => {
    const { problems, run, shows, logIn } = await start()
    expect(await run('client.logout().then(() => page.show({ topic: "a" }))')).not.toContain('ann')
    await shows('failed 401')
    await logIn('bo')
    await shows('live bo-a')

    await run('show({ topic: "a" }, "hidden")')
    await logIn('ann')
    await run('renders.splice(0)')
    await run('show({ topic: "a" })')
    await shows('live ann-a')
    expect([new Set(await run('renders')), problems]).toEqual([new Set(['a loading', 'a live ann-a']), []])
  })
})

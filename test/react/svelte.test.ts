import { readFileSync } from 'node:fs'
import { createApp, MapService } from 'alula'
import { buildSync } from 'esbuild'
import { compile } from 'svelte/compiler'
import { browse, needsChromium } from '../support/browser'
import { eventually, serve } from '../support/serve'

needsChromium('a live list as a Svelte store', () => {
  test("the manual's component shows the rows and the status, and closes its list", async () => {
    const [, source] = /^```svelte\n(.*?)^```/ms.exec(readFileSync('docs/react.md', 'utf8'))!
    const contents = `${compile(source!, { name: 'Todos' }).js.code}
      import { createClient } from 'alula/client'
      import { mount, unmount } from 'svelte'
      const client = createClient({ url: location.origin })
      const component = mount(Todos, { target: document.querySelector('main'), props: { client } })
      window.unmount = () => unmount(component)`
    const { outputFiles } = buildSync({
      stdin: { contents: contents.replace("'alula/client'", "'./src/client'"), resolveDir: '.' },
      bundle: true,
      write: false,
    })
    const app = createApp()
      .use('/todos', new MapService())
      .get('/page.js', (_req, res) => res.header('content-type', 'text/javascript').send(outputFiles[0]!.text))
      .get('/', (_req, res) =>
        res.header('content-type', 'text/html').send('<main></main><script src="/page.js"></script>'),
      )
    const todos = app.service('todos')
    const first = await todos.create({ text: 'first', done: false })
    const { tab, problems } = await browse()
    const page = await tab((await serve(app)).url)
    const shows = (texts: string[]) =>
      eventually(async () => expect(await page.locator('p, li').allTextContents()).toEqual(texts))

    await shows(['live', 'first'])
    await todos.create({ text: 'second', done: false })
    await todos.modify(first.id as string, { done: true })
    await shows(['live', 'second'])

    const sent: string[] = []
    page.on('websocket', (socket) => socket.on('framesent', ({ payload }) => sent.push(String(payload))))
    await page.reload()
    await shows(['live', 'second'])
    await page.evaluate('unmount()')
    await eventually(() => expect(sent.at(-1)).toContain('"unsubscribe"'))

    await page.reload()
    await shows(['live', 'second'])
    await app.close()
    await shows(['offline', 'second'])
    expect(problems).toEqual([])
  })
})

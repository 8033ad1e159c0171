import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { serveStatic, type App } from 'alula'
import { buildSync } from 'esbuild'

/** Serves a sample's `public` folder, the shared style, and its `page.ts` bundled for the browser. */
export function pages(folder: string): (app: App) => void {
  const [script] = buildSync({
    entryPoints: [join(folder, 'page.ts')],
    bundle: true,
    format: 'esm',
    write: false,
  }).outputFiles
  const style = readFileSync(join(__dirname, 'style.css'))
  return (app) =>
    void app
      .get('/page.js', (_req, res) => res.header('content-type', 'text/javascript; charset=utf-8').send(script!.text))
      .get('/style.css', (_req, res) => res.header('content-type', 'text/css; charset=utf-8').send(style))
      .use('/', serveStatic(join(folder, 'public')))
}

import { join } from 'node:path'
import { serveStatic, type App } from 'alula'
import { buildSync } from 'esbuild'

/** Serves the `public` folder, and `page.ts` bundled for the browser. */
export function servePage(app: App): void {
  const [script] = buildSync({
    entryPoints: [join(__dirname, 'page.ts')],
    bundle: true,
    format: 'esm',
    write: false,
  }).outputFiles
  app
    .get('/page.js', (_req, res) => res.header('content-type', 'text/javascript; charset=utf-8').send(script?.text))
    .use('/', serveStatic(join(__dirname, 'public')))
}

import { readFile } from 'node:fs/promises'
import { swaggerUiFolder } from './peers'

/** Nothing on the page may come from, or go to, another origin. */
export const contentPolicy = "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'"

const start = `SwaggerUIBundle({
  url: new URL(document.body.dataset.document, location).href,
  dom_id: '#docs',
  validatorUrl: null,
  tryItOutEnabled: true,
})`

/** One of the page's files. */
export interface Asset {
  readonly name: string
  readonly type: string
  readonly read: () => Promise<Buffer> | string
}

/** The page's files. They come to 2 MB, so each is read only when it is first asked for. */
export function assetsOf(): Asset[] {
  const folder = swaggerUiFolder()
  const fileOf = (name: string, type: string): Asset => {
    let content: Buffer | undefined
    const read = async (): Promise<Buffer> => {
      content ??= await readFile(`${folder}/${name}`)
      return content
    }
    return { name, type, read }
  }
  return [
    fileOf('swagger-ui.css', 'text/css'),
    fileOf('swagger-ui-bundle.js', 'text/javascript'),
    { name: 'start.js', type: 'text/javascript', read: () => start },
  ]
}

/** The page. Its links are relative, so that it works behind any prefix. */
export function pageOf(title: string, assets: string, document: string): string {
  const escaped = (text: string): string => text.replace(/[&<>"]/g, (sign) => `&#${sign.charCodeAt(0)};`)
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escaped(title)}</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="${escaped(assets)}/swagger-ui.css">
<body data-document="${escaped(document)}">
<div id="docs"></div>
<script src="${escaped(assets)}/swagger-ui-bundle.js"></script>
<script src="${escaped(assets)}/start.js"></script>
`
}

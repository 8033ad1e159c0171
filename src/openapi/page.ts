import { readFileSync } from 'node:fs'
import { swaggerUiFolder } from './peers'

/** Nothing on the page may come from, or go to, another origin. */
export const contentPolicy = "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'"

const start = `SwaggerUIBundle({
  url: new URL(document.body.dataset.document, location).href,
  dom_id: '#docs',
  validatorUrl: null,
  tryItOutEnabled: true,
})`

/** The page's files by name, each with its media type. */
export function assetsOf(): Map<string, readonly [type: string, content: Buffer | string]> {
  const read = (name: string): Buffer => readFileSync(`${swaggerUiFolder()}/${name}`)
  return new Map<string, readonly [string, Buffer | string]>([
    ['swagger-ui.css', ['text/css', read('swagger-ui.css')]],
    ['swagger-ui-bundle.js', ['text/javascript', read('swagger-ui-bundle.js')]],
    ['start.js', ['text/javascript', start]],
  ])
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

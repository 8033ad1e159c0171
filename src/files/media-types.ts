import { UnsupportedMediaType } from '../index'

/** The type of bytes that nothing is known of. */
export const unknownType = 'application/octet-stream'

const mediaType = /^[a-z0-9][\w!#$&^.+-]{0,126}\/[a-z0-9][\w!#$&^.+-]{0,126}$/
/** A browser only ever shows or plays these. */
const passiveType = /^(image\/(png|jpeg|gif|webp|avif|bmp)|(audio|video)\/[\w.-]+|text\/plain)$/
/** A browser could run these, as a page or as a part of one. */
const activeType = /script|html|xsl|wasm|[/+]xml$|\/css$|^multipart\//

/** Whether a value can stand in the `types` option. */
export function isTypePattern(pattern: unknown): boolean {
  if (typeof pattern !== 'string' || pattern !== pattern.toLowerCase()) {
    return false
  }
  return pattern === '*/*' || mediaType.test(pattern.replace(/\/\*$/, '/any'))
}

/** A declared type in lower case and without its parameters. One that the patterns do not allow is a 415. */
export function acceptedType(declared: unknown, patterns: readonly string[]): string {
  const type = typeof declared === 'string' ? declared.replace(/;.*/s, '').trim().toLowerCase() : ''
  if (!mediaType.test(type)) {
    throw new UnsupportedMediaType("The file's type must be a media type, such as image/png")
  }
  const matching = ['*/*', type.replace(/\/.*/, '/*'), type]
  if (!patterns.some((pattern) => matching.includes(pattern))) {
    throw new UnsupportedMediaType(`This service does not take ${type}. It takes: ${patterns.join(', ')}`)
  }
  return type
}

/** The `Content-Type` to send for a stored type, and whether a browser may show the file in a tab. */
export function servedType(type: unknown): { contentType: string; isInline: boolean } {
  if (typeof type !== 'string' || !mediaType.test(type)) {
    return { contentType: unknownType, isInline: false }
  }
  // An <img> needs an SVG's true type, and runs none of its scripts.
  if (activeType.test(type) && type !== 'image/svg+xml') {
    return { contentType: unknownType, isInline: false }
  }
  return { contentType: type === 'text/plain' ? 'text/plain; charset=utf-8' : type, isInline: passiveType.test(type) }
}

/* eslint-disable @typescript-eslint/no-require-imports -- a static import would fail before it could explain */
import type * as Converter from 'class-validator-jsonschema'
import { peerFailure, requireUnbundled } from '../errors/peer'

const install = 'class-validator-jsonschema swagger-ui-dist'

/** Loads the optional peer `class-validator-jsonschema`. */
export function loadSchemaConverter(): typeof Converter {
  try {
    return require('class-validator-jsonschema') as typeof Converter
  } catch (error) {
    throw peerFailure(error, 'class-validator-jsonschema', 'alula/openapi', install)
  }
}

/** The folder of the optional peer `swagger-ui-dist`. */
export function swaggerUiFolder(): string {
  return (requireUnbundled('swagger-ui-dist/absolute-path.js', 'alula/openapi', install) as () => string)()
}

/* eslint-disable @typescript-eslint/no-require-imports -- a static import would fail before it could explain */
import type * as FastJwt from 'fast-jwt'
import { peerFailure } from '../errors/peer'

/** Loads the optional peer `fast-jwt`. */
export function loadFastJwt(): typeof FastJwt {
  try {
    return require('fast-jwt') as typeof FastJwt
  } catch (error) {
    throw peerFailure(error, 'fast-jwt', 'alula/auth')
  }
}

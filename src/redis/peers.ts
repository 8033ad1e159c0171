/* eslint-disable @typescript-eslint/no-require-imports -- a static import would fail before it could explain */
import type * as Ioredis from 'ioredis'
import { peerFailure } from '../errors/peer'

/** Loads the optional peer `ioredis`. */
export function loadIoredis(): typeof Ioredis {
  try {
    return require('ioredis') as typeof Ioredis
  } catch (error) {
    throw peerFailure(error, 'ioredis', 'alula/redis')
  }
}

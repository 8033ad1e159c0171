/* eslint-disable @typescript-eslint/no-require-imports -- a static import would fail before it could explain */
import type * as Driver from 'mongodb'
import { peerFailure } from '../../errors/peer'

/** Loads the optional peer `mongodb`. */
export function loadMongodb(): typeof Driver {
  try {
    return require('mongodb') as typeof Driver
  } catch (error) {
    throw peerFailure(error, 'mongodb', 'alula/mongo')
  }
}

/* eslint-disable @typescript-eslint/no-require-imports -- a static import would fail before it could explain */
import { peerFailure } from '../../errors/peer'

/** Loads the optional peer `express`. */
export function loadExpress(): unknown {
  try {
    return require('express')
  } catch (error) {
    throw peerFailure(error, 'express', 'Express middleware')
  }
}

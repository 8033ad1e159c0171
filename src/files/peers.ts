/* eslint-disable @typescript-eslint/no-require-imports -- a static import would fail before it could explain */
import type * as ClientS3 from '@aws-sdk/client-s3'
import type * as LibStorage from '@aws-sdk/lib-storage'
import type Multipart from '@fastify/multipart'
import { peerFailure } from '../errors/peer'

const s3Packages = '@aws-sdk/client-s3 @aws-sdk/lib-storage'

/** Loads the optional peer `@fastify/multipart`. */
export function loadMultipart(): typeof Multipart {
  try {
    return require('@fastify/multipart') as typeof Multipart
  } catch (error) {
    throw peerFailure(error, '@fastify/multipart', 'alula/files')
  }
}

/** Loads the optional peer `@aws-sdk/client-s3`. */
export function loadClientS3(): typeof ClientS3 {
  try {
    return require('@aws-sdk/client-s3') as typeof ClientS3
  } catch (error) {
    throw peerFailure(error, '@aws-sdk/client-s3', 'The s3 option of FileService', s3Packages)
  }
}

/** Loads the optional peer `@aws-sdk/lib-storage`. */
export function loadLibStorage(): typeof LibStorage {
  try {
    return require('@aws-sdk/lib-storage') as typeof LibStorage
  } catch (error) {
    throw peerFailure(error, '@aws-sdk/lib-storage', 'The s3 option of FileService', s3Packages)
  }
}

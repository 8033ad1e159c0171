import type * as Driver from 'mongodb'
import type { Scalar } from '../../query/types'
import type { Fields } from '../../values/records'
import { loadMongodb } from './peers'

export const { BSON, Decimal128, ObjectId, UUID } = loadMongodb()

/** A document as the driver reads it. */
export type Stored = Fields & { _id: Scalar | Driver.ObjectId | Driver.UUID }

export type Collection = Driver.Collection<Stored>

/** The most that a server takes as one document, or as one command. */
export const maxDocumentBytes = 16 * 1024 * 1024

/** Options for a read that a write depends on. A secondary may be behind, and a number would round a 64-bit integer. */
export const beforeWrite = { readPreference: 'primary', useBigInt64: true } as const

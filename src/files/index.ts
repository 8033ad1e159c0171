export { FileRecord, type FileContent, type NewFile } from './file-record'
export { FileService, type SweepOptions } from './file-service'
export type { FileOptions, S3Options } from './options'
export type { FileSignature } from './signatures'

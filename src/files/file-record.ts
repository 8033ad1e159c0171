import type { Readable } from 'node:stream'
import { Length } from 'class-validator'
import { Field, type Hidden } from '../index'

/**
 * The model of a file's record. Extend it to add fields of your own.
 *
 * @example
 * class Attachment extends FileRecord {
 *   @IsString() taskId!: string
 * }
 */
export class FileRecord {
  /** The record's key. A client cannot choose it. */
  id!: string
  /** The name to show and to download it under. It is only text, and never part of a path. */
  @Length(1, 255) @Field({ type: String }) name: string = 'file'
  /** The media type that the uploader declared, such as `image/png`. It never changes. */
  @Field({ type: String, readonly: true }) type!: string
  /** The number of bytes. It never changes. */
  @Field({ type: 'integer', readonly: true }) size!: number
  /** Names the bytes, and signs the file's short-lived addresses. It never changes. */
  @Field({ type: String, readonly: true, hidden: true, unique: true }) storageKey!: Hidden<string>
}

/** The bytes that server code can make a file from. */
export type FileContent = Uint8Array | Readable | Blob | AsyncIterable<Uint8Array>

/** What server code gives to `create`: the record's fields, and the bytes as `file`. */
export type NewFile<Data> = Partial<Omit<Data, 'size' | 'storageKey'>> & { file: FileContent }

/** The fields that describe the bytes. */
export const contentFields = ['type', 'size', 'storageKey'] as const

/** What a record says of its bytes. */
export type ContentFields = Pick<FileRecord, (typeof contentFields)[number]>

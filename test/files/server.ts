// Serves files from FOLDER, with their records in SQLite, and prints its URL.
import type { AddressInfo } from 'node:net'
import { join } from 'node:path'
import { S3Client } from '@aws-sdk/client-s3'
import { createApp } from 'alula'
import { FileRecord, FileService } from 'alula/files'
import { connect, SqlService } from 'alula/sql'
import { s3Settings } from './s3-settings'

const { FOLDER = '', S3_ENDPOINT } = process.env
const store = new SqlService({ db: connect(`sqlite:${join(FOLDER, 'files.db')}`), table: 'files' })
const place = S3_ENDPOINT
  ? { s3: { client: new S3Client(s3Settings(S3_ENDPOINT)), bucket: 'files' } }
  : { folder: join(FOLDER, 'bytes') }

void createApp()
  .use('/files', new FileService(FileRecord, store, { ...place, maxBytes: 2 ** 32 }))
  .get('/peak-megabytes', () => process.resourceUsage().maxRSS / 1024)
  .listen(0)
  .then((server) => console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port} `))

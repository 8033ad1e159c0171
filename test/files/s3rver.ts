import { launch, scratchFolder } from '../support/processes'

/** An S3 on loopback with the bucket 'files', until the test ends. */
export async function ownS3() {
  const directory = scratchFolder()
  const script = `
    const S3rver = require('s3rver')
    new S3rver({ address: '127.0.0.1', port: 0, silent: true, directory: process.argv[1], configureBuckets: [{ name: 'files' }] })
      .run()
      .then(({ port }) => console.log('http://127.0.0.1:' + port + ' '))`
  // s3rver makes its continuation tokens with DES.
  const args = ['--openssl-legacy-provider', '-e', script, directory]
  return (await launch(process.execPath, args, /http:\/\/127\.0\.0\.1:\d+(?= )/)).found
}

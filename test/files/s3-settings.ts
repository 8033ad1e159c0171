/** All that the AWS SDK would otherwise look up, so that it talks to the given endpoint and to nothing else. */
export const s3Settings = (endpoint: string) => ({
  endpoint,
  region: 'us-east-1',
  credentials: { accessKeyId: 'S3RVER', secretAccessKey: 'S3RVER' },
  defaultsMode: 'standard' as const,
  forcePathStyle: true,
  maxAttempts: 1,
})

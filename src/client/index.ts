export * from '../errors'
export { createClient, type Client, type ClientOptions, type Login } from './client'
export type { LinkStatus } from './socket'
export type { CallOptions, LiveList, LiveStatus, Received, RemoteService } from './types'

import 'reflect-metadata'

export { delay, inject, injectable, singleton } from 'tsyringe'
export { App, createApp } from './app/app'
export { InjectService, ioc } from './app/injection'
export type { AppOptions, MountOptions } from './app/options'
export type { Channel, Publisher } from './call/channel'
export { allOf, anyOf } from './call/combined-rules'
export type { HookedService } from './call/hooked-service'
export type { Limits } from './call/limits'
export { member, type MemberOptions } from './call/member'
export { Access, Action, AppliesScope, Hook, Middleware, Model } from './decorators/declare'
export type { ActionOptions } from './decorators/records'
export * from './errors'
export { WiringError } from './errors/wiring'
export type { MiddlewareFunction, Request } from './guards/middleware'
export { rateLimit, type RateLimitOptions } from './guards/rate-limit'
export { rawBody } from './guards/raw-body'
export type { Response } from './guards/response'
export { anyone, authenticated, nobody, owner, role, type Rule } from './guards/rules'
export type { AroundHook, HookContext, HookFunction, Hooks } from './hooks/types'
export { Field, type FieldOptions } from './model/field'
export { ValidationGroups } from './model/groups'
export { Index, Unique } from './model/indexes'
export type { Hidden } from './model/types'
export type { Condition, ParsedQuery, Query } from './query/types'
export { AnonymousService } from './service/anonymous-service'
export type { StoreOptions } from './service/options'
export {
  Providers,
  type Connection,
  type Page,
  type Pagination,
  type Params,
  type Provider,
  type User,
} from './service/params'
export { Service } from './service/service'
export { TypedService } from './service/typed-service'
export { MapService } from './stores/map/map-service'
export { rest, type Formatter } from './server/rest/formatter'
export { vhost, type Nested } from './hosting/nested'
export { serveStatic } from './hosting/static-files'
export type { Layout, Storage } from './stores/storage'
export { Store } from './stores/store'
export type { CorsOptions } from './server/origin'
export { health, type HealthOptions } from './health'
export type { AppDescription } from './app/describe'
export type { CallTrace } from './call/tracing'

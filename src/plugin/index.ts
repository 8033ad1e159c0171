export type { Message } from '../broadcast/message'
export type {
  CreateSteps,
  RecordRequest,
  RecordRoute,
  RouteAnswer,
  ServiceExtension,
  StreamedBody,
} from '../call/extension'
export type { KeyedCall } from '../call/keyed-call'
export type { AppLimits } from '../call/limits'
export type { Change } from '../changes/change'
export type { ChangeLog, LogEntry, LogOrigin, LogPosition, LogReceiver } from '../changes/log'
export type { ChangeSink, ChangeTracker, DurableListener, TrackedChange } from '../changes/tracker'
export type {
  FieldInfo,
  MethodInfo,
  ModelInfo,
  QueryFieldInfo,
  RelationInfo,
  RouteInfo,
  ServiceInfo,
  ValueInfo,
} from '../description/types'
export type { RateCounter } from '../guards/rate-limit'
export type {
  Call,
  Failure,
  HttpSession,
  RawSocket,
  SocketSession,
  Success,
  Transport,
  TransportHost,
  TransportSession,
} from '../server/transport'
export { definePlugin } from './define'
export type { CallerInfo, PluginHost, StartingApp } from './host'
export type { IdempotencyStore } from './idempotency-store'
export { onMount } from './on-mount'
export type { WatchedReads } from './watched-reads'

export type { LiveState } from './live-store'
export { useLive } from './use-live'

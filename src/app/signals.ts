import type { App } from './app'

const signals = ['SIGTERM', 'SIGINT'] as const
const listening = new Set<App>()
/** How long whatever else is open may keep the process alive, once its apps have closed. */
const lingerMs = 1000

/** Has an app close when the process is told to end. Gives the function that undoes that. */
export function closeOnSignals(app: App): () => void {
  if (listening.size === 0) {
    for (const signal of signals) {
      process.on(signal, closeAll)
    }
  }
  listening.add(app)
  return () => {
    listening.delete(app)
    // With no listener left, a second signal ends the process at once.
    if (listening.size === 0) {
      for (const signal of signals) {
        process.off(signal, closeAll)
      }
    }
  }
}

function closeAll(signal: NodeJS.Signals): void {
  const isOnlyListener = process.listenerCount(signal) === 1
  const closed = [...listening].map((app) =>
    app.close().catch((err: unknown) => {
      app.log.error({ err }, 'Closing failed')
      process.exitCode = 1
    }),
  )
  // A signal that has a listener no longer ends the process. Exit here, unless the program has a listener of its own.
  if (isOnlyListener) {
    void Promise.all(closed).then(() => setTimeout(() => process.exit(), lingerMs).unref())
  }
}

/** A mistake in how an app is put together. It names the place and the cure, and stops the start. */
export class WiringError extends Error {
  /** Names the kind of mistake, such as `ALULA_UNKNOWN_SERVICE`. The manual lists every code. */
  readonly code: string

  constructor(code: string, message: string, options?: ErrorOptions) {
    super(`${message} [${code}]`, options)
    this.name = 'WiringError'
    this.code = code
  }
}

type Messages = Record<string, (...facts: never[]) => string>

/** Turns a table of messages into a table of errors, each coded `ALULA_` and its key in capitals. */
export function catalogue<Table extends Messages>(
  messages: Table,
): { [Key in keyof Table]: (...facts: Parameters<Table[Key]>) => WiringError } {
  const entries = Object.entries(messages).map(([key, message]) => {
    const code = `ALULA_${key.replace(/[A-Z]/g, '_$&').toUpperCase()}`
    return [key, (...facts: never[]) => new WiringError(code, message(...facts))]
  })
  return Object.fromEntries(entries) as ReturnType<typeof catalogue<Table>>
}

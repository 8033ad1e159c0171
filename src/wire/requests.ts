import type { IncomingHttpHeaders, IncomingMessage } from 'node:http'

/** Whether a request asks to become a socket. */
export function isUpgrade(raw: IncomingMessage): boolean {
  return (raw as { upgrade?: boolean }).upgrade === true
}

/** Whether a request's body is a form. */
export function isForm(headers: IncomingHttpHeaders): boolean {
  const type = headers['content-type'] ?? ''
  return type !== 'application/json' && /^application\/x-www-form-urlencoded\s*(;|$)/i.test(type)
}

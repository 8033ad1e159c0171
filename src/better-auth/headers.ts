import type { IncomingHttpHeaders } from 'node:http'
import { listOf } from '../values/records'

/** Node's headers in the form of the Fetch API. Those that are `undefined` are left out. */
export function fetchHeadersOf(given: IncomingHttpHeaders): Headers {
  const headers = new Headers()
  // Primus keeps the request itself among the headers, under a name that no header can have.
  for (const [name, values] of Object.entries(given).filter(([name]) => !name.includes(':'))) {
    for (const value of listOf(values ?? [])) {
      headers.append(name, value)
    }
  }
  return headers
}

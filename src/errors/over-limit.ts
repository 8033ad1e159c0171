import { BadRequest } from './http'

/** The refusal for input that is past a limit. */
export function overLimit<Name extends string>(
  what: string,
  limit: Name,
  limits: Readonly<Record<NoInfer<Name>, number>>,
): BadRequest {
  return new BadRequest(`${what} is over the ${limit} limit of ${limits[limit]}`)
}

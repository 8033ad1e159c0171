import { BadRequest } from '../errors/http'

/** Parses a client's JSON, or says what is wrong with it. */
export function parseJson(text: string, what: string): unknown {
  try {
    return JSON.parse(text)
  } catch (error) {
    throw new BadRequest(`${what} is not valid JSON: ${(error as Error).message}`)
  }
}

import { BadRequest } from '../errors/http'

/** The Content-Type of a JSON answer. */
export const jsonType = 'application/json; charset=utf-8'

/** Parses a client's JSON, or says what is wrong with it. */
export function parseJson(text: string, what: string): unknown {
  try {
    return JSON.parse(text)
  } catch (error) {
    throw new BadRequest(`${what} is not valid JSON: ${(error as Error).message}`)
  }
}

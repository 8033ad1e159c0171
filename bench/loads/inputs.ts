// Each load sends one kind of input, at the size that its contender is named after, and checks every answer.
import assert from 'node:assert/strict'
import type { Contender } from '../contender'
import { keepBusy, type Load } from '../measure'
import { closing, open } from './sockets'

type LoadFor = (contender: Contender) => Load | Promise<Load>

interface Exchange {
  readonly path: string
  readonly body?: string
  readonly type?: string
  /** Text that the answer must have. */
  readonly expected: string
}

const times = <Item>(count: number, make: (at: number) => Item): Item[] =>
  Array.from({ length: count }, (_, at) => make(at))

function repeating(piece: () => Promise<void>): Load {
  return { run: (ms) => keepBusy([piece], ms), slices: 4, isBrief: true }
}

function overHttp(exchangeOf: (size: number) => Exchange): LoadFor {
  return ({ name, port }) => {
    const { path, body, type = 'application/json', expected } = exchangeOf(Number(name))
    const request = body === undefined ? {} : { method: 'POST', body, headers: { 'content-type': type } }
    return repeating(async () => {
      const response = await fetch(`http://127.0.0.1:${port}${path}`, request)
      const text = await response.text()
      assert(response.ok && text.includes(expected), text.slice(0, 300))
    })
  }
}

function filtering(path: string, query: object, total: number): Exchange {
  return { path: `${path}?$json=${encodeURIComponent(JSON.stringify(query))}`, expected: `"total":${total},` }
}

export const jsonBody = overHttp((size) => ({
  path: '/keys',
  body: JSON.stringify(Object.fromEntries(times(size, (at) => [`key${at}`, { at }]))),
  expected: `{"keys":${size}}`,
}))

export const form = overHttp((size) => ({
  path: '/keys',
  body: times(size, (at) => `key${at}[at]=${at}`).join('&'),
  type: 'application/x-www-form-urlencoded',
  expected: `{"keys":${size}}`,
}))

export const bulkCreate = overHttp((size) => ({
  path: '/emptied',
  body: JSON.stringify(times(size, (at) => ({ text: `note ${at}` }))),
  expected: `"note ${size - 1}"`,
}))

export const longIn = overHttp((size) => filtering('/pages', { id: { $in: times(size, (at) => `note-${at}`) } }, size))

export const orOfPatterns = overHttp((size) =>
  filtering('/pages', { $or: times(size, (at) => ({ text: { $ilike: `%absent ${at}%` } })) }, 0),
)

export const likeOnLongText = overHttp(() => filtering('/pages', { text: { $like: `%${'a'.repeat(20)}_b%` } }, 0))

export const wholeResult = overHttp((size) => ({ path: '/notes', expected: `"note ${size - 1}"` }))

export const graphqlDocument = overHttp((size) => {
  const ids = times(size, (at) => `"note-${at}"`).join(' ')
  const query = `{ notes(filter: { id: { in: [${ids}] } }, limit: 1) { data { text } } }`
  return { path: '/graphql', body: JSON.stringify({ query }), expected: '"text":"note 0"' }
})

/** One row of a live list changes, and the client waits for the difference. */
export async function liveRows(contender: Contender): Promise<Load> {
  let changed: (frame: string) => void = () => {}
  const lines = await open(contender, 1, (frame) => {
    if (frame.startsWith('{"subscription"')) {
      changed(frame)
    }
  })
  const [line] = lines
  await line.call((ref) => `{"ref":${ref},"type":"subscribe","eventName":"notes::index"}`)
  let writes = 0
  const write = async (): Promise<void> => {
    const text = `write ${++writes}`
    const change = new Promise<string>((resolve) => {
      changed = resolve
    })
    await line.call((ref) => `{"ref":${ref},"eventName":"notes::modify","id":"note-0","data":{"text":"${text}"}}`)
    assert((await change).includes(text))
  }
  return { ...repeating(write), close: closing(lines) }
}

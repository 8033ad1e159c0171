// A mebibyte of `[{},{},…]` takes twenty once it is parsed, so limits on memory cannot go by a frame's length alone.
const bytesPerObject = 56
const bytesPerMember = 16

/** What a queued message costs beside its own bytes. */
export const bytesPerMessage = 100

const [openBrace, openBracket, comma] = Buffer.from('{[,')

/** About how much memory a JSON frame will take once it is parsed. */
export function memoryOfFrame(frame: Buffer): number {
  let bytes = frame.length
  for (let at = 0; at < frame.length; at++) {
    const byte = frame[at]
    if (byte === comma) {
      bytes += bytesPerMember
    } else if (byte === openBrace || byte === openBracket) {
      bytes += bytesPerObject
    }
  }
  return bytes
}

/** About how much memory a client's parsed input takes. It does not recurse, since the depth may be unchecked. */
export function memoryOfValue(input: unknown): number {
  const pending = [input]
  let bytes = 0
  while (pending.length > 0) {
    const value = pending.pop()
    bytes += bytesPerMember
    if (typeof value === 'string' || Buffer.isBuffer(value)) {
      bytes += value.length
    } else if (Array.isArray(value)) {
      bytes += bytesPerObject
      for (const item of value) {
        pending.push(item)
      }
    } else if (typeof value === 'object' && value !== null) {
      bytes += bytesPerObject
      for (const [key, member] of Object.entries(value)) {
        bytes += key.length
        pending.push(member)
      }
    }
  }
  return bytes
}

import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto'

interface Cost {
  ln: number
  r: number
  p: number
}

// One of OWASP's equivalent settings for scrypt; it takes 32 MiB.
const cost: Cost = { ln: 15, r: 8, p: 3 }
const format = /^\$scrypt\$ln=(\d\d?),r=(\d\d?),p=(\d\d?)\$([\w+/]{22,})\$([\w+/]{43})$/

const hashInText = new RegExp(format.source.slice(1, -1), 'g')
const shortestHash = 34

function derive(password: string, salt: Buffer, { ln, r, p }: Cost): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    // Normalised, since keyboards differ in how they spell an accented letter.
    scrypt(password.normalize('NFKC'), salt, 32, { N: 2 ** ln, r, p, maxmem: 2 ** 29 }, (error, key) =>
      error ? reject(error) : resolve(key),
    )
  })
}

/** Hashes a password, in the PHC string format, which names its parameters. */
export async function hashPassword(password: string): Promise<string> {
  const salt = randomBytes(16)
  const key = await derive(password, salt, cost)
  return `$scrypt$ln=${cost.ln},r=${cost.r},p=${cost.p}$${unpadded(salt)}$${unpadded(key)}`
}

function unpadded(bytes: Buffer): string {
  return bytes.toString('base64').replaceAll('=', '')
}

/** Takes password hashes out of text that is about to reach a client. A value that is only a hash is left out whole. */
export function redactHashes(text: string, isPasswordField: boolean): string | undefined {
  if (text.length < shortestHash || !text.includes('$')) {
    return text
  }
  if (looksHashed(text) || (isPasswordField && isImportedHash(text))) {
    return undefined
  }
  return text.replace(hashInText, '[hidden]')
}

/** Whether text is a hash of ours, or of a scheme that other programs store: bcrypt, Argon2, PBKDF2 or crypt. */
export function isImportedHash(text: string): boolean {
  return (
    text.length >= shortestHash && /^(\$(scrypt|2[abxy]?|argon2\w*|pbkdf2[\w-]*|[156y])|pbkdf2_\w+)\$\S+$/.test(text)
  )
}

/** Whether text has the form of a hash of ours. */
export function looksHashed(text: string): boolean {
  return format.test(text)
}

/** Checks a password. With no hash it does the same work, so that the time taken does not tell who has an account. */
export async function passwordFits(password: string, hash: unknown): Promise<boolean> {
  const [, ln, r, p, salt, key] = (typeof hash === 'string' && format.exec(hash)) || []
  const derived = await derive(
    password,
    Buffer.from(salt ?? '', 'base64'),
    key ? { ln: Number(ln), r: Number(r), p: Number(p) } : cost,
  )
  return key !== undefined && timingSafeEqual(derived, Buffer.from(key, 'base64'))
}

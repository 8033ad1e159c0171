import { mistakes } from './mistakes'

/** Refuses a name that is not known: a misspelt option must not leave something open. */
export function checkNames(names: readonly string[], known: readonly string[], where: string): void {
  const stray = names.find((name) => !known.includes(name))
  if (stray !== undefined) {
    throw mistakes.unknownOption(where, stray, known)
  }
}

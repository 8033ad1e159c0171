import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  badFileService: (name: string, needs: string) => `${name} needs ${needs}.`,
})

import { catalogue } from './wiring'

export const mistakes = catalogue({
  missingPackage: (feature: string, name: string, install: string) =>
    `${feature} needs the package '${name}'. Run: npm install ${install}`,
  unknownOption: (where: string, name: string, known: readonly string[]) =>
    `${where} does not know '${name}'. Use one of: ${known.join(', ')}.`,
})

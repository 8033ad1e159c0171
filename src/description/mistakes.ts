import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  routeTaken: (where: string, route: string, other: string) =>
    `${where} asks for the route ${route}, which ${other} has. Give @Action another path or method.`,
})

import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  socketRecovery: () =>
    'socketio() cannot use connectionStateRecovery: a recovered socket would skip io.use, and miss service events without knowing. Leave it out.',
  routeTaken: (where: string, route: string, other: string) =>
    `${where} asks for the route ${route}, which ${other} has. Give @Action another path or method.`,
})

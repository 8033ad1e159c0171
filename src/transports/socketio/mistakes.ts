import { catalogue } from '../../errors/wiring'

export const mistakes = catalogue({
  socketRecovery: () =>
    'socketio() cannot use connectionStateRecovery: a recovered socket would skip io.use, and miss service events without knowing. Leave it out.',
})

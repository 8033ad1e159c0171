import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  replacedTooLate: (token: string) =>
    `startApp() cannot replace ${token}, since a service that uses it is built already. Give startApp a function that makes the app.`,
})

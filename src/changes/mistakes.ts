import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  badChangeListener: (path: string) =>
    `onChange() on '${path}' needs a name and a function, as in onChange('search-index', (change) => …).`,
  noDurableLog: (path: string, name: string) =>
    `onChange('${name}') on '${path}' needs a log that keeps changes. Add app.configure(sqlEvents({ db })) from alula/sql, or use on() for events that may be lost.`,
  untrackedService: (path: string, name: string) =>
    `onChange('${name}') is on '${path}', which has no table in the database of sqlEvents(). Use it on a SqlService with that db, on a table and not a view.`,
  listenerNameTaken: (path: string, name: string) =>
    `The table of '${path}' has two listeners named '${name}'. Give each onChange() a name of its own.`,
})

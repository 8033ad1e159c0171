import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  pluginClash: (plugin: string, what: string, other: string) =>
    `The plugin ${plugin} adds ${what}, which ${other} has added already. An app can have only one, so leave one of them out.`,
})

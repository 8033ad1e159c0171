import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  unknownHookType: (where: string, type: string) =>
    `${where} names the hook type '${type}'. Use before, after, error or around.`,
  notAHook: (where: string, kind: string) =>
    `${where} was given ${kind} as a hook. Give a function or a class with a run method; an import cycle can make one undefined.`,
  aroundAsPlainHook: (where: string, hook: string) =>
    `${where} has the hook ${hook}, which takes (context, next). Register it under 'around', or drop next.`,
  nextCalledTwice: (hook: string) =>
    `The around hook ${hook} called next() while its last call was still running. Await each next().`,
})

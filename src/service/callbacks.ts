import { isPromise } from '../values/awaitable'

/** A service's method, bound to it. */
export type Method = (...args: unknown[]) => unknown

/** A Node-style callback. */
export type Callback<Result = unknown> = (error: Error | null, result?: Result) => void

/** Binds a method. One that takes more than `arity` arguments is given a callback, and becomes a promise. */
export function boundMethod(service: object, member: string, arity: number): Method {
  const method = Reflect.get(service, member) as Method
  if (method.length <= arity) {
    return method.bind(service)
  }
  return (...args) =>
    new Promise((resolve, reject) => {
      const callback: Callback = (error, result) => (error ? reject(error) : resolve(result))
      const paddedArgs = Array.from({ length: arity }, (_, at) => args[at])
      const returned = method.call(service, ...paddedArgs, callback)
      // An async method may give its result in place of calling back.
      if (isPromise(returned)) {
        returned.then((result) => {
          if (result !== undefined) {
            resolve(result)
          }
        }, reject)
      }
    })
}

export { storeSuite } from './store-suite'
export { startApp, type TestApp, type TestOptions } from './start-app'

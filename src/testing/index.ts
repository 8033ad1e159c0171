export { storeSuite } from './store-suite'

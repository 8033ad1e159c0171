import { storeSuite } from 'alula/testing'
import { onEveryStore } from '../support/stores'

onEveryStore('the store suite', (make) => storeSuite(test, make))

export { connect } from './connect'
export type { ConnectOptions } from './drivers/driver'
export { SqlService, type SqlOptions } from './sql-service'
export { transaction, Transactional } from './transactions'

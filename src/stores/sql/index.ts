export { connect } from './connect'
export { SqlService, type SqlOptions } from './sql-service'
export { transaction, Transactional } from './transactions'

// The tests that each new project starts with.
import '../../samples/starter/test/accounts.test'

import { connect } from 'alula/sql'
import { makeApp } from '../signed-in/app'
import { DATABASE_URL, ready } from './child'

void makeApp(connect(DATABASE_URL!), { userCache: Number(process.env.USER_CACHE) })
  .listen(0)
  .then((server) => ready(server))

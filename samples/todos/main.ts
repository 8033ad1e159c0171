import { app } from './app'

void app.listen(Number(process.env.PORT ?? 3030)).then(() => {
  const url = app.fastify.listeningOrigin
  console.log(`Open ${url} in two tabs. The API is described at ${url}/docs. Or try:`)
  console.log(`  curl ${url}/todos -H 'content-type: application/json' -d '{"text":"Try Alula"}'`)
})

import { createApp, inject, Service } from 'alula'

class Repository {
  name = 'real'
}

class Explicit extends Service {
  constructor(@inject(Repository) readonly repository: Repository) {
    super()
  }
}

class Implicit extends Service {
  constructor(
    @inject(Repository) readonly first: Repository,
    readonly second: Repository,
  ) {
    super()
  }
}

console.log(createApp().service('a', Explicit).inner.repository.name)
createApp()
  .use('/b', Implicit)
  .listen(0)
  .catch((error) => console.log(error.message))

import { spawnSync } from 'node:child_process'
import { createApp, inject, InjectService, Middleware, Service, type HookedService } from 'alula'

class Repository {
  name = 'real'
}

@Middleware(() => true)
class Todos extends Service {
  constructor(readonly repository: Repository) {
    super()
  }
}

test('each app builds a class once, in a container of its own, with no need for @injectable', () => {
  class Inheriting extends Todos {}
  const [one, other] = [createApp().use('/a', Todos).use('/b', Todos), createApp().use('/a', Inheriting)]
  one.container.registerInstance(Repository, { name: 'fake' })
  expect(one.service('a').inner).toBe(one.service('b').inner)
  expect([one.service('a').inner.repository.name, other.service('a').inner.repository.name]).toEqual(['fake', 'real'])
})

test('two services inject each other', async () => {
  class Hens extends Service {
    constructor(
      @InjectService('/eggs') readonly eggs: HookedService,
      @inject(Repository) readonly repository: Repository,
    ) {
      super()
    }
    index() {
      return this.eggs.read('1')
    }
    read() {
      return { from: this.repository.name }
    }
  }
  class Eggs extends Service {
    constructor(@InjectService('hens') readonly hens: HookedService) {
      super()
    }
    read() {
      return this.hens.read('1')
    }
  }
  const app = createApp().use('/hens', Hens).use('/eggs', Eggs)
  expect(await app.service('hens').index()).toEqual({ from: 'real' })
  expect(app.service('eggs').inner.hens).toBe(app.service('hens'))
})

test('under tsx explicit tokens work, and an implicit one names the class, the parameter and the cure', () => {
  const { stdout } = spawnSync(process.execPath, ['--import', 'tsx', 'test/app/without-metadata.ts'], {
    encoding: 'utf8',
  })
  expect(stdout).toMatch(
    /^real\nThe type of parameter 2 of Implicit's constructor is not known\. Put @inject\(Token\) on it/,
  )
}, 60_000)

import 'reflect-metadata'
import { Exclude, Expose } from 'class-transformer'
import { Field } from '../../src/model/field'
import { amendModel, modelPlanOf } from '../../src/model/plan'
import { clientView } from '../../src/model/view'
import { readClientQuery } from '../../src/query/client'

class User {
  @Field() name: string = 'ann'
  @Field({ hidden: true }) password: string = 'secret'
}

class Post {
  @Field({ type: () => [User] }) readers?: User[]
  @Field({ type: () => Post }) parent?: Post
}

const users = modelPlanOf(User, 'id')
const posts = modelPlanOf(Post, 'id')
const sent = (value, model?) => JSON.parse(JSON.stringify(clientView(value, model)))
const ann = { name: 'ann' }
const plain = Object.freeze({ ...new User() })

test('the model applies to a plain record, a list and a page', () => {
  const page = { total: 1, limit: 5, skip: 0 }
  expect(sent(plain, users)).toEqual(ann)
  expect(sent([plain], users)).toEqual([ann])
  expect(sent({ ...page, data: [plain] }, users)).toEqual({ ...page, data: [ann] })
})

test('nested records lose hidden fields, by their class or by their field', () => {
  expect(sent({ a: [[{ b: new User() }]] })).toEqual({ a: [[{ b: ann }]] })
  expect(sent({ parent: { readers: [plain] } }, posts)).toEqual({ parent: { readers: [ann] } })
  expect(() => readClientQuery({ 'parent.readers.password': 'a' }, posts)).toThrow(/client may query/)
})

test('only what loses a field is copied', () => {
  const clean = {
    at: new Date(),
    n: NaN,
    bytes: Buffer.from('a'),
    url: new URL('http://localhost'),
    list: [{ password: 'free' }],
  }
  const user = new User()
  expect(clientView(clean, posts)).toBe(clean)
  expect((clientView({ clean, user }, undefined) as any).clean).toBe(clean)
  expect(user.password).toBe('secret')
})

test('@Exclude and @Expose hide in classes that were never planned', () => {
  class Token {
    kind = 'a'
    @Exclude({ toPlainOnly: true }) value = 'secret'
    @Expose({ groups: ['admin'] }) note = 'secret'
  }
  @Exclude()
  class Card {
    @Expose() last = 4
    number = 'secret'
  }
  expect(sent([new Token(), new Card()])).toEqual([{ kind: 'a' }, { last: 4 }])
})

test('toJSON lets no hidden field out', () => {
  class Renaming extends User {
    toJSON() {
      return { who: this.name, key: this.password }
    }
  }
  class Private extends User {
    #n = 1
    toJSON() {
      return { n: this.#n, key: this.password }
    }
  }
  class Bound extends User {
    toJSON = () => ({ key: this.password })
  }
  class Wrapping {
    user = new User()
    self = this
    toJSON() {
      return { ...this.user }
    }
  }
  const closure = { toJSON: () => ({ user: new User() }) }
  expect(sent([new Renaming(), new Private(), new Bound(), new Wrapping(), closure])).toEqual([
    { who: 'ann' },
    ann,
    ann,
    ann,
    { user: ann },
  ])
})

test('a cycle throws, and a shared record does not', () => {
  const user: any = new User()
  expect(sent([user, user])).toEqual([ann, ann])
  user.friends = [user, user]
  expect(() => clientView(user, users)).toThrow(/cycle/)
})

test('a field hidden later is hidden in plans already made, and in subclasses', () => {
  class Account {
    @Field() hash: string = 'secret'
  }
  class Admin extends Account {}
  class Team {
    @Field() lead?: Account
  }
  const [admins, teams] = [modelPlanOf(Admin, 'id'), modelPlanOf(Team, 'id')]
  expect(sent(new Admin())).toEqual({ hash: 'secret' })
  amendModel(modelPlanOf(Account, 'id'), 'id', { hidden: ['hash'] })
  expect([sent(new Admin()), sent({ lead: { hash: 'secret' } }, teams)]).toEqual([{}, { lead: {} }])
  expect(() => readClientQuery({ hash: 'a' }, admins)).toThrow(/client may query/)
})

test('an open model hides a field that it does not declare', () => {
  const open = amendModel(undefined, 'id', { hidden: ['password'] })
  expect([sent(plain, open), sent({ user: open.instantiate(plain) })]).toEqual([ann, { user: ann }])
  expect(() => readClientQuery({ $sort: { password: 1 } }, open)).toThrow(/client may query/)
})

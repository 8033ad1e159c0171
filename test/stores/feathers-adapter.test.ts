import { adapterTests } from '@feathersjs/adapter-tests'
import * as errors from '@feathersjs/errors'
import { createApp, Field, TypedService } from 'alula'
import { IsOptional } from 'class-validator'
import { onEveryStore } from '../support/stores'

// All of Feathers' cases but the 16 that test its adapters' internals.
const behavioural: any[] = [
  '.create + $select',
  '.create ignores query',
  '.create multi',
  '.create',
  '.find + $and + $or',
  '.find + $and',
  '.find + $gt + $lt + $sort',
  '.find + $gt',
  '.find + $gte',
  '.find + $in',
  '.find + $limit 0',
  '.find + $limit',
  '.find + $lt',
  '.find + $lte',
  '.find + $ne',
  '.find + $nin',
  '.find + $or nested + $sort',
  '.find + $or',
  '.find + $select',
  '.find + $skip',
  '.find + $sort + string',
  '.find + $sort',
  '.find + equal multiple',
  '.find + equal',
  '.find + paginate + $limit + $skip',
  '.find + paginate + $limit 0',
  '.find + paginate + params',
  '.find + paginate + query',
  '.find + paginate',
  '.find',
  '.get + $select',
  '.get + NotFound (integer)',
  '.get + NotFound',
  '.get + id + query id',
  '.get + id + query',
  '.get',
  '.patch + $select',
  '.patch + NotFound (integer)',
  '.patch + NotFound',
  '.patch + id + query id',
  '.patch + id + query',
  '.patch + query + NotFound',
  '.patch multi query changed',
  '.patch multi query same',
  '.patch multiple no pagination',
  '.patch multiple',
  '.patch',
  '.remove + $select',
  '.remove + NotFound (integer)',
  '.remove + NotFound',
  '.remove + id + query id',
  '.remove + id + query',
  '.remove + multi no pagination',
  '.remove + multi',
  '.remove',
  '.update + $select',
  '.update + NotFound (integer)',
  '.update + NotFound',
  '.update + id + query id',
  '.update + id + query',
  '.update + query + NotFound',
  '.update',
]

class Person {
  @Field({ type: Number }) id!: number
  @IsOptional() @Field({ type: String }) name?: string
  @IsOptional() @Field({ type: Number }) age?: number
  @IsOptional() @Field({ type: Boolean }) created?: boolean
}

// The suite is written for Mocha. Its closing hook only prints what was left out.
Object.assign(globalThis, { before: beforeAll, after: () => {} })

onEveryStore("Feathers' adapter suite", (make) => {
  const store = make({ upsert: false })
  const app = createApp().use('/people', new TypedService(Person, store))
  Object.assign(app.service('people'), { id: 'id', options: store.options })
  adapterTests(behavioural)(app, errors, 'people')
})

import { Access, eachRecord, Field, Hook, Model, owner } from 'alula'
import { SqlService } from 'alula/sql'
import { IsBoolean, Length } from 'class-validator'

export class Todo {
  @Field({ type: String, readonly: true }) id!: string
  @Length(1, 200) text!: string
  @IsBoolean() done: boolean = false
  @Field({ type: String, readonly: true, index: true }) userId!: string
  @Field({ type: Date, readonly: true }) changedAt!: Date
}

const stamp = eachRecord<Todo>(function stamp(todo) {
  todo.changedAt = new Date()
})

/** One rule decides what each user may read, write and hear. It also fills in `userId`. */
@Model(Todo)
@Access(owner('userId'))
@Hook('before', { create: stamp, modify: stamp, update: stamp })
export class TodoService extends SqlService<Todo> {}

import { Access, anyone, Field, Model, owner, type Hidden } from 'alula'
import { SqlService } from 'alula/sql'
import { IsEmail, Length } from 'class-validator'

export class User {
  @Field({ type: String }) id!: string
  @IsEmail() @Field({ unique: true }) email!: string
  @Length(8, 200) @Field({ hidden: true }) password!: Hidden<string>
}

/** Anyone may sign up, and then sees and changes only their own record. */
@Model(User)
@Access({ create: anyone, read: owner('id'), write: owner('id') })
export class UserService extends SqlService<User> {}

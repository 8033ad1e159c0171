import { authenticated, BelongsTo, CountOf, Field, HasMany, Unique, ValidationGroups } from 'alula'
import type { Hidden, Related } from 'alula'
import { FileRecord } from 'alula/files'
import { ArrayMaxSize, IsEmail, IsEmpty, IsIn, IsOptional, IsString, Length, MaxLength } from 'class-validator'

@ValidationGroups()
class Row {
  @Field({ type: String, readonly: true }) id!: string
}

export class User extends Row {
  @Length(1, 50) name!: string
  @IsEmail() @Field({ unique: true }) email!: string
  @Length(8, 200) @Field({ hidden: true }) password!: Hidden<string>
}

export class Organisation extends Row {
  @Length(1, 50) name!: string
  @HasMany('projects', 'orgId') projects?: Related<Project[]>
}

@Unique('userId', 'orgId')
export class Membership extends Row {
  @IsString() @IsEmpty({ groups: ['modify'] }) orgId!: string
  @IsString() @IsEmpty({ groups: ['modify'] }) userId!: string
  @IsIn(['viewer', 'editor', 'admin']) role: 'viewer' | 'editor' | 'admin' = 'editor'
  @BelongsTo('organisations', 'orgId', { onDelete: 'cascade' }) organisation?: Related<Organisation>
  @BelongsTo('users', 'userId', { expose: ['name'], assign: authenticated }) user?: Related<Pick<User, 'id' | 'name'>>
}

export class Project extends Row {
  @IsString() @IsEmpty({ groups: ['modify'] }) orgId!: string
  @Length(1, 50) name!: string
  @BelongsTo('organisations', 'orgId', { onDelete: 'cascade' }) organisation?: Related<Organisation>
}

export class Task extends Row {
  @IsString() projectId!: string
  @Length(1, 200) title!: string
  @IsIn(['todo', 'doing', 'review', 'done']) status: 'todo' | 'doing' | 'review' | 'done' = 'todo'
  @ArrayMaxSize(5) @MaxLength(20, { each: true }) labels: string[] = []
  @IsOptional() @IsString() assigneeId?: string
  @Field({ version: true }) version!: number
  @BelongsTo('projects', 'projectId', { onDelete: 'cascade' }) project?: Related<Project>
  @BelongsTo('memberships', 'assigneeId', { onDelete: 'clear' }) assignee?: Related<Membership>
  @CountOf('comments', 'taskId') commentCount?: Related<number>
  @CountOf('attachments', 'taskId') attachmentCount?: Related<number>
}

export class Comment extends Row {
  @IsString() taskId!: string
  @Field({ type: String, readonly: true }) authorId!: string
  @Length(1, 2000) text!: string
  @BelongsTo('tasks', 'taskId', { onDelete: 'cascade' }) task?: Related<Task>
  @BelongsTo('users', 'authorId', { expose: ['name'] }) author?: Related<Pick<User, 'id' | 'name'>>
}

export class Attachment extends FileRecord {
  @IsString() taskId!: string
  @BelongsTo('tasks', 'taskId', { onDelete: 'cascade' }) task?: Related<Task>
}

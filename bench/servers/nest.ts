import 'reflect-metadata'
import type { Server } from 'node:net'
import { Body, Controller, Get, Module, NotFoundException, Param, Post, ValidationPipe } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { FastifyAdapter } from '@nestjs/platform-fastify'
import { ready } from './child'
import { after, before, shown, TodoInput, Todos, type Call, type NewTodo } from './work'

/** The hooks are plain calls, as in the Fastify server. With an interceptor, Nest is several times slower. */
function hooked<Result>(data: object | undefined, method: () => Result | undefined): Result {
  const call: Call = { params: {}, data, result: undefined }
  for (const hook of before) {
    hook(call)
  }
  const result = (call.result = method())
  if (!result) {
    throw new NotFoundException()
  }
  for (const hook of after) {
    hook(call)
  }
  return result
}

@Controller('todos')
class TodoController {
  constructor(private readonly todos: Todos) {}

  @Get()
  index(): object[] {
    return hooked(undefined, () => this.todos.list()).map(shown)
  }

  @Get(':id')
  read(@Param('id') id: string): object {
    return shown(hooked(undefined, () => this.todos.get(id)))
  }

  @Post()
  create(@Body(new ValidationPipe({ whitelist: true, forbidNonWhitelisted: true })) data: TodoInput): object {
    return shown(hooked(data, () => this.todos.add(data as NewTodo)))
  }
}

@Module({ controllers: [TodoController], providers: [Todos] })
class TodoModule {}

void NestFactory.create(TodoModule, new FastifyAdapter(), { logger: false })
  .then((app) => app.listen(0, '127.0.0.1'))
  .then((server) => ready(server as Server))

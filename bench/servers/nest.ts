import 'reflect-metadata'
import type { Server } from 'node:net'
import {
  Body,
  Controller,
  Get,
  Module,
  NotFoundException,
  Param,
  Post,
  UseInterceptors,
  ValidationPipe,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
} from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { FastifyAdapter } from '@nestjs/platform-fastify'
import { tap, type Observable } from 'rxjs'
import { ready } from './child'
import { after, before, TodoInput, Todos, type Call, type Todo } from './work'

/** One interceptor runs all five hooks, which is quicker than five would be. */
class Hooks implements NestInterceptor {
  intercept(_context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const call: Call = { params: {}, data: undefined, result: undefined }
    for (const hook of before) hook(call)
    return next.handle().pipe(
      tap((result) => {
        call.result = result
        for (const hook of after) hook(call)
      }),
    )
  }
}

@Controller('todos')
@UseInterceptors(new Hooks())
class TodoController {
  constructor(private readonly todos: Todos) {}

  @Get()
  index(): Todo[] {
    return this.todos.list()
  }

  @Get(':id')
  read(@Param('id') id: string): Todo {
    const todo = this.todos.get(id)
    if (!todo) throw new NotFoundException()
    return todo
  }

  @Post()
  create(
    @Body(new ValidationPipe({ whitelist: true, forbidNonWhitelisted: true })) { text, done, priority }: TodoInput,
  ): Todo {
    // The pipe runs after interceptors and would refuse the date, so it is added here.
    return this.todos.add({ text, done, priority, createdAt: new Date() })
  }
}

@Module({ controllers: [TodoController], providers: [Todos] })
class TodoModule {}

void NestFactory.create(TodoModule, new FastifyAdapter(), { logger: false })
  .then((app) => app.listen(0, '127.0.0.1'))
  .then((server) => ready(server as Server))

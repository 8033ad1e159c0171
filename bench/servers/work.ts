// The work that every contender does: a todo with five fields and a hidden one, three hooks before each call and two after it.
import { IsBoolean, IsInt, Length, Max, Min } from 'class-validator'

export interface Todo {
  id: string
  text: string
  done: boolean
  priority: number
  createdAt: Date
  /** No client may see it. */
  tenant: string
}

export type NewTodo = Omit<Todo, 'id'>

/** What a client sends. */
export class TodoInput {
  @Length(1, 200) text!: string
  @IsBoolean() done!: boolean
  @IsInt() @Min(0) @Max(5) priority!: number
}

export const input: TodoInput = { text: 'Water the plants', done: false, priority: 2 }
export const todoAt = (id: number): Todo => ({
  id: String(id),
  ...input,
  createdAt: new Date(1_700_000_000_000 + id),
  tenant: 'main',
})
export const firstPage = Array.from({ length: 25 }, (_, at) => todoAt(at))

/** What a client may see of a todo. */
export function shown({ id, text, done, priority, createdAt }: Todo): Omit<Todo, 'tenant'> {
  return { id, text, done, priority, createdAt }
}

/** One store for all, so that what differs is the framework. New rows replace older new ones, so it stays one size. */
export class Todos {
  readonly #rows = new Map(firstPage.map((todo) => [todo.id, todo]))
  #added = 0

  list(): Todo[] {
    return firstPage.slice()
  }

  get(id: string): Todo | undefined {
    return this.#rows.get(id)
  }

  add({ text, done, priority, createdAt, tenant }: NewTodo): Todo {
    const todo = { id: String(1000 + (this.#added++ % 1000)), text, done, priority, createdAt, tenant }
    this.#rows.set(todo.id, todo)
    return todo
  }
}

/** What the hooks use of a call. */
export interface Call {
  params: object
  data?: object
  result?: unknown
}

export const counts = { begun: 0, answered: 0, ended: 0 }

export const before = [
  (_call: Call): void => void counts.begun++,
  ({ params }: Call): void => void ((params as { tenant?: string }).tenant = 'main'),
  ({ data }: Call): void => {
    const todo = data as NewTodo | undefined
    if (todo) {
      todo.createdAt = new Date()
      todo.tenant = 'main'
    }
  },
]

export const after = [
  ({ result }: Call): void => void (result && counts.answered++),
  (_call: Call): void => void counts.ended++,
]

import { createApp, Field, MapService, TypedService } from 'alula'
import { graphql } from 'alula/graphql'
import { ready } from './child'

const size = Number(process.env.SIZE)

class Note {
  @Field({ type: String }) id!: string
  @Field({ type: String }) text!: string
}

const numbered = (count: number): string[] => Array.from({ length: count }, (_, at) => `note ${at}`)

/** The notes' texts, by what is to grow: the client's input, the number of rows, or one row's text. */
const texts: Record<string, () => string[]> = {
  input: () => numbered(2000),
  rows: () => numbered(size),
  text: () => ['a'.repeat(size)],
}

async function main(): Promise<void> {
  const notes = new MapService<Note>()
  const pages = new MapService<Note>({ paginate: { default: 10, max: 10 } })
  const emptied = new MapService({ multi: true })
  for (const [at, text] of texts[process.env.OF ?? 'input']().entries()) {
    await notes.create({ id: `note-${at}`, text })
    await pages.create({ id: `note-${at}`, text })
  }
  const app = createApp({ logger: false })
    .configure(graphql())
    .use('/keys', { create: (data: object) => ({ keys: Object.keys(data).length }) })
    .use('/notes', new TypedService(Note, notes))
    .use('/pages', pages)
    .use('/emptied', emptied)
  // So that each bulk create meets an empty store.
  app.service('emptied').hooks({
    after: {
      async create() {
        await emptied.remove(null)
      },
    },
  })
  ready(await app.listen(0))
}

void main()

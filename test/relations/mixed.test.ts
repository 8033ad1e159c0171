import { BelongsTo, CountOf, createApp, Field, HasMany, MapService, Service, TypedService } from 'alula'
import { connect, SqlService } from 'alula/sql'
import { atEnd, serve } from '../support/serve'
import { onEveryDatabase } from '../support/stores'
import { ids } from './tracker'

class Post {
  @Field({ type: String }) id!: string
  @HasMany('links', 'postId') links?: Link[]
}

class Tag {
  @Field({ type: String }) id!: string
  @CountOf('links', 'tagId') uses?: number
}

class Link {
  @Field({ type: String }) id!: string
  @Field({ type: String }) postId!: string
  @Field({ type: String }) tagId!: string
  @BelongsTo('posts', 'postId', { onDelete: 'cascade' }) post?: Post
  @BelongsTo('tags', 'tagId') tag?: Tag
}

onEveryDatabase('many-to-many across memory, SQLite and a second database', ({ db, table }) => {
  test('includes, filters, sorts, upserts and removes, on any mount of a table', async () => {
    const other = connect('sqlite::memory:')
    atEnd(() => other.destroy())
    const tags = () => new TypedService(Tag, new SqlService({ db: other, table: 'tags' }))
    class Featured extends Service {
      index = () => [{ id: 'p' }]
    }
    const { http } = await serve(
      createApp()
        .use('/posts', new TypedService(Post, new MapService()))
        .use('/featured', new TypedService(Post, new Featured()))
        .use('/tags', tags())
        .use('/admin/tags', tags())
        .use('/links', new TypedService(Link, new SqlService({ db, table: table() }))),
    )
    const get = async (path: string) => (await http('GET', path)).body
    const status = async (method: string, path: string, data?: object) => (await http(method, path, data)).status
    for (const path of ['/posts/p', '/posts/q', '/tags/a', '/tags/b']) {
      await http('PUT', path, {})
    }
    expect(await status('PUT', '/links/1', { postId: 'p', tagId: 'b' })).toBe(200)
    expect(await status('PUT', '/links/2', { postId: 'p', tagId: 'none' })).toBe(400)

    expect(ids(await get('/posts?links[$some][tag][$is][id]=b'))).toBe('p')
    expect(ids(await get('/tags?$sort[uses]=-1'))).toBe('b,a')
    expect(await get('/featured?$include[links][$include][tag]=true')).toMatchObject([
      { links: [{ tag: { id: 'b' } }] },
    ])

    expect(await status('DELETE', '/admin/tags/b')).toBe(409)
    expect([await status('DELETE', '/posts/p'), await status('DELETE', '/admin/tags/b')]).toEqual([200, 200])
  })
})

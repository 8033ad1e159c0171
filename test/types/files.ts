import { createApp, MapService } from 'alula'
import { createClient } from 'alula/client'
import { FileRecord, FileService } from 'alula/files'

class Photo extends FileRecord {
  caption?: string
}

const app = createApp().use('/photos', new FileService(Photo, new MapService(), { folder: 'photos' }))

export async function onTheServer() {
  const photo: Photo = await app.service('photos').create({ file: Buffer.from('a'), caption: 'A cat' })
  // @ts-expect-error a file needs its bytes
  await app.service('photos').create({ caption: 'A cat' })
  // @ts-expect-error the size is counted
  await app.service('photos').create({ file: Buffer.from('a'), size: photo.size })
}

export async function onTheClient(file: File) {
  const client = createClient<typeof app>({ url: '' })
  const photo = await client.files('photos').upload(file, { caption: 'A cat' })
  const address: string = await client.files('photos').url(photo.id)
  // @ts-expect-error the key is hidden
  console.log(address, photo.storageKey)
  // @ts-expect-error no such field
  await client.files('photos').upload(file, { colour: 'red' })
  // @ts-expect-error no such service
  client.files('videos')
}

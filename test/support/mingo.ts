import { Query, update } from 'mingo'

/** Those methods of the driver's Collection that MongoService calls, on mingo, as a standalone server answers them. */
export function mingoCollection(collectionName: string, others = new Map<string, any>()): any {
  let documents: any[] = []
  const unique = ['_id']
  const copy = (value: any): any =>
    value instanceof Date
      ? new Date(value)
      : Array.isArray(value)
        ? value.map(copy)
        : value?.constructor === Object
          ? Object.fromEntries(Object.entries(value).map(([key, field]) => [key, copy(field)]))
          : value
  const matching = (filter: object) => new Query(filter).find<any>(documents)
  const checkUnique = (document: any, replaced?: any) => {
    const key = unique.find(
      (key) =>
        document[key] !== undefined && documents.some((other) => other !== replaced && other[key] === document[key]),
    )
    if (key) {
      throw Object.assign(new Error(`E11000 duplicate key error collection: x index: x dup key: { ${key}: "x" }`), {
        code: 11000,
      })
    }
  }
  const db = {
    command: async () => ({ isWritablePrimary: true }),
    collection: (name: string) => others.get(name) ?? others.set(name, mingoCollection(name, others)).get(name),
  }
  return {
    collectionName,
    db,
    createIndex: async (keys: object, options: any) => options.unique && unique.push(...Object.keys(keys)),
    countDocuments: async (filter: object) => matching(filter).all().length,
    find: (filter: object, { sort, skip = 0, limit }: any) => ({
      toArray: async () =>
        copy(
          matching(filter)
            .sort(Object.fromEntries(sort))
            .all()
            .slice(skip, limit ? skip + limit : undefined),
        ),
    }),
    findOne: async (filter: object) => copy(matching(filter).all()[0] ?? null),
    async insertMany(given: any[]) {
      for (const document of given) {
        checkUnique(document)
        documents.push(copy(document))
      }
    },
    async replaceOne(filter: object, document: any) {
      const [found] = matching(filter).all()
      if (!found) {
        return { matchedCount: 0 }
      }
      const stored = documents.find(({ _id }) => _id === found._id)
      checkUnique(document, stored)
      documents = documents.map((other) => (other === stored ? copy(document) : other))
      return { matchedCount: 1 }
    },
    async findOneAndDelete(filter: object) {
      const [found = null] = matching(filter).all()
      documents = documents.filter(({ _id }) => _id !== found?._id)
      return found
    },
    async findOneAndUpdate({ _id }: any, change: any) {
      if (!documents.some((document) => document._id === _id)) {
        documents.push({ _id })
      }
      const document = documents.find((other) => other._id === _id)
      update(document, change)
      return copy(document)
    },
  }
}

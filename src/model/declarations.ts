import 'reflect-metadata'
import type { ExcludeMetadata, ExposeMetadata, TransformMetadata, TypeMetadata } from 'class-transformer'
import { getMetadataStorage, type MetadataStorage } from 'class-validator'
import type { Class } from '../values/records'
import { fieldRecordOf, mergedOptions, type FieldOptions, type FieldRecord } from './field'

/** One use of a class-validator decorator. */
export type Validation = ReturnType<MetadataStorage['getTargetValidationMetadatas']>[number]

/** What the decorators of a class and its ancestors say of one property. */
export interface Declaration {
  readonly name: string
  readonly validations: Validation[]
  readonly transforms: TransformMetadata[]
  options?: FieldOptions
  typed?: TypeMetadata
  exclusion?: ExcludeMetadata
  exposure?: ExposeMetadata
  /** What the compiler emitted, if it does. */
  emitted?: unknown
}

type Table<Entry> = Map<object, Map<string | undefined, Entry>>

// class-transformer has no public way to read what its decorators recorded.
// eslint-disable-next-line @typescript-eslint/no-require-imports -- this file of the package has no types beside it
const { defaultMetadataStorage: transformer } = require('class-transformer/cjs/storage') as {
  defaultMetadataStorage: {
    _typeMetadatas: Table<TypeMetadata>
    _transformMetadatas: Table<TransformMetadata[]>
    _excludeMetadatas: Table<ExcludeMetadata>
    _exposeMetadatas: Table<ExposeMetadata>
  }
}

/** A class and its ancestors, the oldest first. */
export function lineageOf(type: Class): Class[] {
  const parent = Object.getPrototypeOf(type) as Class | null
  return parent?.prototype ? [...lineageOf(parent), type] : [type]
}

/** Every decorated property of a class. A subclass adds to its parent's rules, where class-validator would replace them. */
export function declarationsOf(type: Class): Declaration[] {
  const found = new Map<string, Declaration>()
  const fieldRecords = new Map<Declaration, FieldRecord[]>()
  const declarationOf = (name: string): Declaration => {
    const emitted: unknown = Reflect.getMetadata('design:type', type.prototype as object, name)
    const declaration = found.get(name) ?? { name, validations: [], transforms: [], emitted }
    found.set(name, declaration)
    return declaration
  }
  for (const owner of lineageOf(type)) {
    for (const validation of getMetadataStorage().getTargetValidationMetadatas(owner, '', false, false)) {
      if (validation.target === owner) {
        declarationOf(validation.propertyName).validations.push(validation)
      }
    }
    const transforms = propertyEntries(transformer._transformMetadatas, owner)
    for (const [name, list] of transforms) {
      for (const record of list.flatMap(({ transformFn }) => fieldRecordOf(transformFn) ?? [])) {
        const declaration = declarationOf(name)
        fieldRecords.set(declaration, [...(fieldRecords.get(declaration) ?? []), record])
      }
    }
    for (const [name, typed] of propertyEntries(transformer._typeMetadatas, owner)) {
      declarationOf(name).typed = typed
    }
    for (const [name, list] of transforms) {
      declarationOf(name).transforms.push(...list.filter(({ transformFn }) => !fieldRecordOf(transformFn)).toReversed())
    }
    for (const [name, exclusion] of propertyEntries(transformer._excludeMetadatas, owner)) {
      declarationOf(name).exclusion = exclusion
    }
    for (const [name, exposure] of propertyEntries(transformer._exposeMetadatas, owner)) {
      declarationOf(name).exposure = exposure
    }
  }
  for (const [declaration, records] of fieldRecords) {
    declaration.options = mergedOptions(records)
    // A mapped type copies the emitted type only for a property that has a validator.
    declaration.emitted ??= records[0]?.emitted
  }
  return [...found.values()]
}

/** A class's own entries in a table, without the one for a decorator on the class itself. */
function propertyEntries<Entry>(table: Table<Entry>, owner: Class): [string, Entry][] {
  return [...(table.get(owner) ?? [])].filter((entry): entry is [string, Entry] => entry[0] !== undefined)
}

/** Whether a decorator of class-transformer applies on the way in (`toClass`) or out (`toPlain`). */
export function applies(
  decorator: { options?: { toClassOnly?: boolean; toPlainOnly?: boolean } } | undefined,
  way: 'toClass' | 'toPlain',
): boolean {
  if (!decorator) {
    return false
  }
  const { toClassOnly = false, toPlainOnly = false } = decorator.options ?? {}
  return toClassOnly === toPlainOnly || (way === 'toClass' ? toClassOnly : toPlainOnly)
}

/** Whether a property is data. One that only `@Expose()` or a plain `@Exclude()` marks is the class's own business. */
export function isField({ validations, transforms, options, typed, exclusion }: Declaration): boolean {
  return validations.length > 0 || transforms.length > 0 || Boolean(options ?? typed ?? exclusion?.options.toPlainOnly)
}

/** The getters that results carry: those that `@Expose()` marks, and nothing hides. */
export function exposedGettersOf(type: Class): string[] {
  return declarationsOf(type)
    .filter((declaration) => isExposedGetter(declaration, type) && !isHidden(declaration))
    .map(({ name }) => name)
}

/** Whether a property is a getter with `@Expose()`. */
export function isExposedGetter({ name, exposure }: Declaration, type: Class): boolean {
  const descriptors = lineageOf(type).map((owner) => Object.getOwnPropertyDescriptor(owner.prototype, name))
  return applies(exposure, 'toPlain') && descriptors.findLast(Boolean)?.get !== undefined
}

/** Whether a property's decorators hide it. No reply asks for a group, so what is exposed only to one is hidden. */
export function isHidden({ options, exclusion, exposure }: Declaration): boolean {
  return Boolean(options?.hidden || applies(exclusion, 'toPlain') || exposure?.options.groups?.length)
}

/** Whether `@Exclude()` is on the class itself, so that only what has `@Expose()` is shown. */
export function showsOnlyExposed(type: Class): boolean {
  return lineageOf(type).some((owner) => transformer._excludeMetadatas.get(owner)?.has(undefined))
}

/** Whether any class in this process uses `@Exclude` or `@Expose`. */
export function anyClassExcludes(): boolean {
  return transformer._excludeMetadatas.size > 0 || transformer._exposeMetadatas.size > 0
}

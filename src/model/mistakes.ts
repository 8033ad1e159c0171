import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  standardFieldDecorator: (member: string) =>
    `@Field on ${member} ran as a standard decorator. Set "experimentalDecorators": true in tsconfig.json, and check that its "include" covers this file.`,
  misplacedField: (where: string) =>
    `${where} is declared as a field, but is not a plain instance property. Move its decorators to one.`,
  unknownFieldOption: (where: string, option: string, known: string[]) =>
    `@Field on ${where} was given '${option}'. Use one of: ${known.join(', ')}.`,
  badFieldRule: (where: string, option: string, given: string) =>
    `@Field on ${where} was given ${given} as '${option}'. Give an access rule, such as role('admin').`,
  unknownFieldType: (where: string) =>
    `The type of ${where} is not known. Add a validator such as @IsString(), or @Field({ type }) with String, Number, 'integer', BigInt, Boolean, Date, 'day', 'decimal', Object, () => Model or [one of these].`,
  badFieldType: (where: string, given: string) =>
    `The type of ${where} is ${given}, which a field cannot hold. Give @Field({ type }) one of String, Number, 'integer', BigInt, Boolean, Date, 'day', 'decimal', Object, () => Model or [one of these]. A model needs a declared field, and an import cycle needs the () => form.`,
  unbuildableModel: (name: string, reason: string) =>
    `new ${name}() failed: ${reason}. A model's constructor must work with no arguments, since it gives the defaults.`,
  misplacedModelDecorator: (decorator: string, model: string) =>
    `${decorator} is on a member of ${model}. Move it to the class.`,
  badIndex: (decorator: string, model: string, fault: string) =>
    `${decorator} on ${model} ${fault}. Give it the names of fields that each hold one value.`,
  decimalId: (where: string) =>
    `${where} is the id, so it cannot be a 'decimal': '1.5' and '1.50' would name one record. Use BigInt or String.`,
  badAtomicField: (where: string) =>
    `${where} is atomic, which only a number, a decimal or a list can be, and not the id. Take the option away.`,
  badVersionField: (where: string, fault: string) => `${where} is a version field, but ${fault}.`,
  renamedField: (where: string) =>
    `${where} has @Expose({ name }), but a field has one name everywhere. Rename the property, or use service.map().`,
  replyTransform: (where: string) =>
    `${where} has @Transform with toPlainOnly, which replies do not run. Set context.dispatch in an after hook, or use service.map().`,
})

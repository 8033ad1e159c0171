import * as alula from 'alula'
import * as validator from 'class-validator'
import ts from 'typescript'

const source = `
  class Member {
    @validator.IsString() name!: string
    @validator.IsOptional() @validator.IsString() bio?: string
    @validator.IsString() role: string = 'member'
  }
  return Member`

test.each([true, false])(
  'modify changes only what was sent, with useDefineForClassFields %p',
  async (useDefineForClassFields) => {
    const compilerOptions = { useDefineForClassFields, experimentalDecorators: true, target: ts.ScriptTarget.ES2022 }
    const Member = new Function('validator', ts.transpile(source, compilerOptions))(validator)
    expect(Object.hasOwn(new Member(), 'bio')).toBe(useDefineForClassFields)
    const members = alula.createApp().service('members', new alula.TypedService<any>(Member, new alula.MapService()))
    await members.create({ id: '1', name: 'a', bio: 'b', role: 'admin' })
    expect(await members.modify('1', { name: 'c' })).toEqual({ id: '1', name: 'c', bio: 'b', role: 'admin' })
  },
)

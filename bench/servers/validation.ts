import 'alula'
import { dirname, join } from 'node:path'
import { plainToInstance } from 'class-transformer'
import { validate } from 'class-validator'
import type * as Plans from '../../dist/model/plan'
import { ready } from './child'
import { input, TodoInput } from './work'

// Validation alone has no public entry.
// eslint-disable-next-line @typescript-eslint/no-require-imports
const { modelPlanOf } = require(join(dirname(require.resolve('alula')), 'model/plan')) as typeof Plans
const plan = modelPlanOf(TodoInput, 'id')
const write = { action: 'create', client: true, form: false, fill: undefined } as const
const body = { ...input }
const byAlula = process.env.BY === 'alula'

ready(undefined, {
  async call(count) {
    for (let done = 0; done < count; done++) {
      const isValid = byAlula
        ? (plan.check(body, write) as typeof body).text === input.text
        : (await validate(plainToInstance(TodoInput, body), { whitelist: true, forbidNonWhitelisted: true })).length ===
          0
      if (!isValid) {
        throw new Error('A valid body was refused')
      }
    }
  },
})

import { catalogue } from '../errors/wiring'

export const mistakes = catalogue({
  badRelation: (where: string, problem: string) => `The relation ${where} ${problem}.`,
  relationWithoutService: (where: string, path: string) =>
    `The relation ${where} names the service '${path}', which is not mounted. Mount it, or mend the path.`,
  relationWithoutTransaction: (where: string, onDelete: string, path: string) =>
    `The relation ${where} has onDelete: '${onDelete}', but it shares no transaction with '${path}', so a failure could leave half of the work done. Give both stores the same db, or use 'restrict'.`,
  rulesInCircle: (circle: string) =>
    `These parent() rules depend on each other in a circle: ${circle}. Give one of them a rule that needs no parent, such as member().`,
})

// The rows of the signed-in app. Each follows from its number, so that the load can check any answer.

export const userCount = 1000
export const projectCount = 5000
export const taskCount = 200_000
export const schema = 'alula_bench'
export const secret = 'a secret for the benchmark alone, of no worth'

const idPrefix = '01900000-0000-7000-8000-'
const firstTime = 1_700_000_000

/** As long as the ids that Alula makes. */
export const idOf = (number: number): string => idPrefix + String(number).padStart(12, '0')
const idInSql = (number: string): string => `'${idPrefix}' || lpad((${number})::text, 12, '0')`

/** A task as its owner sees it, but for the priority, which the load changes. */
export function taskAt(number: number): object {
  return {
    id: idOf(number),
    userId: idOf(number % userCount),
    projectId: idOf(number % projectCount),
    title: `Task ${number}`,
    done: number % 2 === 0,
    createdAt: new Date((firstTime + number) * 1000).toISOString(),
  }
}

/** What an include adds to a task. */
export function relatedTo(number: number): object {
  const project = number % projectCount
  return {
    project: { id: idOf(project), userId: idOf(project % userCount), name: `Project ${project}` },
    commentCount: Math.floor(number / userCount) % 5,
  }
}

/** Fills the tables. All users get the one hash, since a thousand hashes would take minutes. */
export function fillingStatements(passwordHash: string): string[] {
  const numbers = (count: number): string => `from generate_series(0, ${count - 1}) n`
  return [
    `insert into ${schema}.users (id, email, password)
      select ${idInSql('n')}, n || '@example.com', '${passwordHash}' ${numbers(userCount)}`,
    `insert into ${schema}.projects (id, "userId", name)
      select ${idInSql('n')}, ${idInSql(`n % ${userCount}`)}, 'Project ' || n ${numbers(projectCount)}`,
    `insert into ${schema}.tasks (id, "userId", "projectId", title, done, priority, "createdAt", "auditNote")
      select ${idInSql('n')}, ${idInSql(`n % ${userCount}`)}, ${idInSql(`n % ${projectCount}`)}, 'Task ' || n, n % 2 = 0, 2,
        to_timestamp(${firstTime} + n), 'For staff only' ${numbers(taskCount)}`,
    `insert into ${schema}.comments (id, "taskId", text)
      select ${idInSql('n * 5 + k')}, ${idInSql('n')}, 'A comment' ${numbers(taskCount)}, generate_series(1, n / ${userCount} % 5) k`,
  ]
}

/**
 * `describe` for a suite that needs something outside Node. Without it the suite is skipped by name, or fails where
 * REQUIRE_ALL_SUITES is set, as it is in CI.
 */
export function needs(what: string, present: unknown = process.env[what]) {
  return (name: string, suite: () => void) => {
    if (present) {
      return describe(name, suite)
    }
    describe(name, () => {
      if (process.env.REQUIRE_ALL_SUITES) {
        test(`has ${what}`, () => expect(present).toBeTruthy())
      } else {
        process.stderr.write(`Skipped "${name}": it needs ${what}.\n`)
        test.skip(`needs ${what}`, () => {})
      }
    })
  }
}

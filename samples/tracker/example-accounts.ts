/** The accounts that the example data adds, and that the log-in page offers. */
export const exampleAccounts = [
  { name: 'Ann Example', email: 'ann@example.com', role: 'admin' },
  { name: 'Bo Example', email: 'bo@example.com', role: 'editor' },
  { name: 'Cy Example', email: 'cy@example.com', role: 'viewer' },
] as const

export const examplePassword = 'example-password'

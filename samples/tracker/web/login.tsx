import { useState } from 'react'
import { exampleAccounts, examplePassword } from '../example-accounts'
import { useAttempt } from './attempt'
import { client } from './client'
import { Avatar } from './parts'

export function Login({ onLogin }: { onLogin: () => void }) {
  const [isNew, setIsNew] = useState(false)
  const [name, setName] = useState('')
  const [email, setEmail] = useState('')
  const [password, setPassword] = useState('')
  const [attempt, fault] = useAttempt()

  const logIn = (email: string, password: string) => client.login({ email, password }).then(onLogin)
  const submit = async () => {
    if (isNew) {
      await client.service('users').create({ name, email, password })
    }
    await logIn(email, password)
  }

  return (
    <main className="login">
      <h1 className="brand">Tracker</h1>
      <form
        onSubmit={(event) => {
          event.preventDefault()
          attempt(submit)
        }}
      >
        {isNew && (
          <label>
            Name <input value={name} onChange={(e) => setName(e.target.value)} />
          </label>
        )}
        <label>
          Email <input type="email" value={email} onChange={(e) => setEmail(e.target.value)} />
        </label>
        <label>
          Password <input type="password" value={password} onChange={(e) => setPassword(e.target.value)} />
        </label>
        {fault}
        <button className="primary">{isNew ? 'Sign up' : 'Log in'}</button>
        <button type="button" className="quiet" onClick={() => setIsNew(!isNew)}>
          {isNew ? 'I have an account' : 'Make an account'}
        </button>
      </form>
      <h3>Or use an example account</h3>
      {exampleAccounts.map(({ name, email, role }) => (
        <button key={email} className="person" onClick={() => attempt(() => logIn(email, examplePassword))}>
          <Avatar name={name} />
          <b>{name}</b>
          <small>{role}</small>
        </button>
      ))}
    </main>
  )
}

import { StrictMode, useEffect, useState } from 'react'
import { createRoot } from 'react-dom/client'
import { client } from './client'
import { Login } from './login'
import { Workspace } from './workspace'

function Tracker() {
  const [token, setToken] = useState(client.accessToken)
  const readToken = () => setToken(client.accessToken)

  useEffect(() => sessionStorage.setItem('token', token ?? ''), [token])
  useEffect(() => {
    client.on('logout', readToken)
    return () => void client.off('logout', readToken)
  }, [])

  return token ? <Workspace onLogout={() => void client.logout().then(readToken)} /> : <Login onLogin={readToken} />
}

createRoot(document.getElementById('root') ?? document.body).render(
  <StrictMode>
    <Tracker />
  </StrictMode>,
)

import { HttpError } from 'alula/client'
import { useState, type ReactNode } from 'react'

/** Gives a function that runs a call, and an element that shows why the last call failed. */
export function useAttempt(): [attempt: (call: () => Promise<unknown>) => void, fault: ReactNode] {
  const [message, setMessage] = useState('')
  const attempt = (call: () => Promise<unknown>) => {
    setMessage('')
    call().catch((error: unknown) => setMessage(messageOf(error)))
  }
  return [attempt, <Fault message={message} />]
}

export function Fault({ message }: { message: string | undefined }) {
  return (
    message && (
      <p className="fault" role="alert">
        {message}
      </p>
    )
  )
}

function messageOf(error: unknown): string {
  if (error instanceof HttpError && error.errors?.length) {
    return error.errors.map(({ message }) => message).join('. ')
  }
  return error instanceof Error ? error.message : String(error)
}

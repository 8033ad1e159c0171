import { useEffect, useRef, useState, type ReactNode } from 'react'
import { useAttempt } from './attempt'

/** One of the style sheet's six tints. The same text always gets the same one. */
function tintOf(text: string): string {
  return `tint-${[...text].reduce((hash, letter) => (hash * 11 + letter.charCodeAt(0)) % 997, 0) % 6}`
}

export function Avatar({ name = '?' }: { name: string | undefined }) {
  return (
    <span className={`avatar ${tintOf(name)}`} title={name} role="img" aria-label={name}>
      {[...name][0]}
    </span>
  )
}

export function Label({ text }: { text: string }) {
  return <span className={`label ${tintOf(text)}`}>{text}</span>
}

export function UserId({ id }: { id: string | undefined }) {
  return (
    <p className="user-id">
      To join an organisation, give its admin your user id: <code>{id}</code>
    </p>
  )
}

const iconPaths = {
  comments: 'M3 3h10a1 1 0 0 1 1 1v6a1 1 0 0 1-1 1H8l-3 3v-3H3a1 1 0 0 1-1-1V4a1 1 0 0 1 1-1z',
  attachments: 'M12 5v6a4 4 0 0 1-8 0V4.5a2.75 2.75 0 0 1 5.5 0V11a1.5 1.5 0 0 1-3 0V5',
}

export function Count({ of, count }: { of: keyof typeof iconPaths; count: number }) {
  return (
    count > 0 && (
      <span className={`count ${of}`}>
        <svg viewBox="0 0 16 16" role="img" aria-label={of}>
          <path d={iconPaths[of]} />
        </svg>
        {count}
      </span>
    )
  )
}

/** A field that sends its text on Enter. It gets the text back if the call fails. */
export function QuickAdd({ label, onAdd }: { label: string; onAdd: (text: string) => Promise<unknown> }) {
  const [text, setText] = useState('')
  const [attempt, fault] = useAttempt()
  const add = async () => {
    setText('')
    try {
      await onAdd(text.trim())
    } catch (error) {
      setText(text)
      throw error
    }
  }
  return (
    <form
      className="quick-add"
      onSubmit={(event) => {
        event.preventDefault()
        attempt(add)
      }}
    >
      <input aria-label={label} placeholder={`+ ${label}`} value={text} onChange={(e) => setText(e.target.value)} />
      {fault}
    </form>
  )
}

export function Dialog({ title, onClose, children }: { title: string; onClose: () => void; children: ReactNode }) {
  const dialog = useRef<HTMLDialogElement>(null)
  useEffect(() => dialog.current?.showModal(), [])
  return (
    <dialog ref={dialog} aria-label={title} onClose={onClose}>
      <header>
        <h2>{title}</h2>
        <button className="quiet" onClick={onClose}>
          Close
        </button>
      </header>
      {children}
    </dialog>
  )
}

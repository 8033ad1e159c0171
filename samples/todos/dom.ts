/// <reference lib="dom" />
/// <reference lib="dom.iterable" />
import { HttpError, type Client } from 'alula/client'

export function find<Found extends HTMLElement = HTMLElement>(selector: string, within: ParentNode = document): Found {
  const found = within.querySelector<Found>(selector)
  if (!found) {
    throw new Error(`The page has no ${selector}`)
  }
  return found
}

export function showLinkState<Server>(client: Client<Server>): void {
  const badge = find('.badge')
  const show = (): void => {
    badge.textContent = client.status
    badge.dataset.state = client.status
  }
  client.on('status', show)
  show()
}

/** Runs a call. Each fault goes beside its field in the form, and any other failure at the top of the page. */
export async function report(call: () => Promise<unknown>, form?: HTMLFormElement): Promise<void> {
  const notice = find('.notice')
  for (const place of [notice, ...document.querySelectorAll('.fault')]) {
    place.textContent = ''
  }
  for (const field of document.querySelectorAll('[aria-invalid]')) {
    field.removeAttribute('aria-invalid')
  }
  try {
    await call()
  } catch (error) {
    for (const { path, message } of faultsOf(error)) {
      const field = form?.querySelector(`[name="${CSS.escape(path)}"]`)
      field?.setAttribute('aria-invalid', 'true')
      const place = field?.parentElement?.querySelector('.fault') ?? notice
      place.textContent = message
    }
  }
}

function faultsOf(error: unknown): readonly { path: string; message: string }[] {
  if (error instanceof HttpError && error.errors) {
    return error.errors
  }
  return [{ path: '', message: error instanceof Error ? error.message : String(error) }]
}

/** Sends a form's fields, and empties it once that has worked. */
export function onSubmit(form: HTMLFormElement, send: (fields: Record<string, string>) => Promise<unknown>): void {
  form.addEventListener('submit', (event) => {
    event.preventDefault()
    const controls = find<HTMLFieldSetElement>('fieldset', form)
    const fields: Record<string, string> = {}
    for (const [name, value] of new FormData(form, event.submitter)) {
      if (typeof value === 'string') {
        fields[name] = value
      }
    }
    controls.disabled = true
    void report(() => send(fields).then(() => form.reset()), form).then(() => {
      controls.disabled = false
      find('input', form).focus()
    })
  })
}

/** Draws rows from the list's template. An item stays the same element while its row is there, so it keeps the focus. */
export function listOf<Row extends { id: string }>(
  list: HTMLElement,
  draw: (item: HTMLElement, row: Row) => void,
): (rows: readonly Row[]) => void {
  const template = find<HTMLTemplateElement>('template', list)
  const items = new Map<string, HTMLElement>()
  template.remove()
  return (rows) => {
    const ids = new Set(rows.map(({ id }) => id))
    for (const [id, item] of items) {
      if (!ids.has(id)) {
        item.remove()
        items.delete(id)
      }
    }
    for (const [at, row] of rows.entries()) {
      const item = items.get(row.id) ?? find('li', document.importNode(template.content, true))
      items.set(row.id, item)
      draw(item, row)
      if (list.children[at] !== item) {
        list.insertBefore(item, list.children[at] ?? null)
      }
    }
  }
}

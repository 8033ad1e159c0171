/// <reference lib="dom" />
/// <reference lib="dom.iterable" />
import type { Client, HttpError } from 'alula/client'

export function find<Found extends HTMLElement = HTMLElement>(selector: string, within: ParentNode = document): Found {
  return within.querySelector<Found>(selector)!
}

export function showLinkState<Server>(client: Client<Server>): void {
  const badge = find('.badge')
  const show = (): void => void (badge.textContent = badge.dataset.state = client.status)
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
    const { errors = [{ path: '', message: (error as Error).message }] } = error as HttpError
    for (const { path, message } of errors) {
      const field = form?.elements.namedItem(path) as HTMLElement | null | undefined
      field?.setAttribute('aria-invalid', 'true')
      ;(field?.parentElement?.querySelector('.fault') ?? notice).textContent = message
    }
  }
}

/** Sends a form's fields, and empties it once that has worked. */
export function onSubmit(form: HTMLFormElement, send: (fields: Record<string, string>) => Promise<unknown>): void {
  form.addEventListener('submit', (event) => {
    event.preventDefault()
    const controls = find<HTMLFieldSetElement>('fieldset', form)
    const fields = Object.fromEntries(new FormData(form, event.submitter)) as Record<string, string>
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
  let items = new Map<string, HTMLElement>()
  template.remove()
  return (rows) => {
    const before = items
    items = new Map(
      rows.map(({ id }) => [
        id,
        before.get(id) ?? (template.content.firstElementChild!.cloneNode(true) as HTMLElement),
      ]),
    )
    for (const [id, item] of before) {
      if (!items.has(id)) {
        item.remove()
      }
    }
    for (const [at, row] of rows.entries()) {
      const item = items.get(row.id)!
      draw(item, row)
      if (list.children[at] !== item) {
        list.insertBefore(item, list.children[at] ?? null)
      }
    }
  }
}

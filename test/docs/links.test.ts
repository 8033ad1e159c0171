import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'

function filesIn(folder: string, ending: string) {
  const names = readdirSync(folder, { recursive: true, encoding: 'utf8' })
  return names.filter((name) => name.endsWith(ending)).map((name) => join(folder, name))
}

const manual = filesIn('docs', '.md')

/** A page without its code blocks, where `#` starts a comment and brackets make no link. */
function proseOf(page: string) {
  return readFileSync(page, 'utf8').replace(/^ *```.*?^ *```/gms, '')
}

/** The anchors that GitHub gives a page's headings. A heading that comes again gets a number. */
function anchorsOf(page: string) {
  const anchors = new Set<string>()
  for (const [, heading] of proseOf(page).matchAll(/^#+ (.*)$/gm)) {
    const name = heading!
      .replace(/\]\(.*?\)/g, '')
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-')
    let anchor = name
    for (let repeat = 1; anchors.has(anchor); repeat++) {
      anchor = `${name}-${repeat}`
    }
    anchors.add(anchor)
  }
  return anchors
}

/** The relative links and images of a page, as paths from the repository's root, each with any anchor. */
function linksOf(page: string) {
  const prose = proseOf(page).replace(/`[^`\n]*`/g, '')
  return [...prose.matchAll(/\]\(([^)\s]+)\)/g)]
    .map(([, link]) => link!)
    .filter((link) => !/^[a-z]+:/.test(link))
    .map((link) => (link.startsWith('#') ? page + link : join(dirname(page), link)))
}

function resolves(link: string) {
  const [file, anchor] = link.split('#') as [string, string?]
  return existsSync(file) && (anchor === undefined || anchorsOf(file).has(anchor))
}

test.each(['README.md', ...manual, ...filesIn('samples', '.md')])('every link in %s resolves', (page) => {
  expect(linksOf(page).filter((link) => !resolves(link))).toEqual([])
})

test('every page and anchor that the source names is in the manual', () => {
  const broken = filesIn('src', '.ts').flatMap((file) =>
    [...readFileSync(file, 'utf8').matchAll(/\b[a-z-]+\.md\b(#[\w-]+)?/g)]
      .filter(([link]) => !resolves(join('docs', link)))
      .map(([link]) => `${file}: ${link}`),
  )
  expect(broken).toEqual([])
})

test('the README lists every page of the manual', () => {
  const [, table] = readFileSync('README.md', 'utf8').split('\n## Manual\n')
  expect(manual.filter((page) => !table!.includes(`](${page})`))).toEqual([])
})

test('a link to a missing page or heading does not resolve', () => {
  const links = ['README.md#manual', 'README.md#no-such-heading', 'docs/no-such-page.md']
  expect(links.map(resolves)).toEqual([true, false, false])
})

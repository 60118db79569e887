// The frame of every page that the library makes: no script, nothing to fetch, light and dark.
import { styles } from "./styles.ts"

/** Text for an element or a quoted attribute. */
export const escapeHtml = (text: string): string => text.replace(/[&<>"']/g, (mark) => `&#${mark.charCodeAt(0)};`)

/** A coloured label. The tones are the statuses of a trace, and `Undo`. */
export const badge = (tone: string, text: string): string =>
  `<span class="badge ${escapeHtml(tone)}">${escapeHtml(text)}</span>`

/** A whole document. `title` is text; `body` is HTML, and `css` adds to the shared styles. */
export const page = ({ body, css = "", title }: { title: string; body: string; css?: string | undefined }): string => `\
<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escapeHtml(title)}</title>
<style>${styles}${css}</style>
</head>
<body>
<main>
${body}
</main>
</body>
</html>
`

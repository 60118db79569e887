/** Colours, type, and the parts that pages share: `header`, `.card`, `.badge`, `.facts` and a class for each tone. */
export const styles = `
:root {
  color-scheme: light dark;
  --page: #f5f6f8; --card: #fff; --line: #e3e6eb; --hover: #f3f5f8; --text: #1b2230; --muted: #5d6778;
  --green: #13795b; --red: #c62a3c; --amber: #96600a; --blue: #1f66d0; --violet: #7345d0;
  --mono: ui-monospace, SFMono-Regular, Menlo, Consolas, "Liberation Mono", monospace;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0e1117; --card: #161b24; --line: #29313e; --hover: #1d2430; --text: #e4e8ef; --muted: #98a3b5;
    --green: #45c99a; --red: #ff7b88; --amber: #e6b04e; --blue: #6fabff; --violet: #b79cff;
  }
}
* { box-sizing: border-box }
body {
  margin: 0; background: var(--page); color: var(--text);
  font: 14px/1.45 -apple-system, BlinkMacSystemFont, "Segoe UI", Roboto, "Liberation Sans", sans-serif;
}
main { max-width: 1280px; margin: 0 auto; padding: clamp(12px, 3vw, 32px) }
a { color: var(--blue) }
header { display: flex; flex-wrap: wrap; align-items: center; gap: 4px 12px }
h1 { margin: 0; font-size: 24px; letter-spacing: -.01em; overflow-wrap: anywhere }
.Success { --tone: var(--green) }
.Failed { --tone: var(--red) }
.Interrupted { --tone: var(--amber) }
.Running { --tone: var(--blue) }
.Skipped { --tone: var(--muted) }
.Undo { --tone: var(--violet) }
.card { background: var(--card); border: 1px solid var(--line); border-radius: 10px; overflow: clip }
.badge {
  padding: 1px 8px; border-radius: 99px; font-size: 12px; font-weight: 600; white-space: nowrap;
  color: var(--tone); background: color-mix(in srgb, var(--tone) 12%, transparent);
}
header .badge { padding: 3px 11px; font-size: 13px }
.facts { display: flex; flex-wrap: wrap; gap: 8px 32px; margin: 14px 0 18px }
.facts dt { color: var(--muted); font-size: 12px }
.facts dd { margin: 0; font-weight: 600; font-variant-numeric: tabular-nums; overflow-wrap: anywhere }
`

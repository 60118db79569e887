/** The styles of the timeline, on top of the shared ones. */
export const traceStyles = `
.problem {
  margin: 0 0 18px; padding: 10px 14px; border-radius: 8px; font: 13px/1.5 var(--mono); color: var(--red);
  background: color-mix(in srgb, var(--red) 9%, var(--card)); white-space: pre-wrap; overflow-wrap: anywhere;
}
.row { display: grid; grid-template-columns: minmax(0, 5fr) 72px minmax(0, 6fr); padding: 0 18px 0 8px }
.row:not(.axis):hover { background: var(--hover) }
summary { cursor: pointer; list-style: none }
summary::-webkit-details-marker { display: none }
summary:focus-visible { outline: 2px solid var(--blue); outline-offset: -2px }
.axis {
  position: sticky; top: 0; z-index: 1; line-height: 34px; font-size: 12px; color: var(--muted);
  background: var(--card); border-bottom: 1px solid var(--line);
}
.axis > :first-child { padding-left: 10px }
.axis .track { background: none }
.axis .track span { position: absolute; padding-left: 5px; border-left: 1px solid var(--line); white-space: nowrap }
.label {
  --indent: min(var(--depth) * var(--level), 50%); --level: 20px;
  position: relative; padding: 5px 0 5px calc(var(--indent) + 42px); overflow-wrap: anywhere;
  background: repeating-linear-gradient(to right, var(--line) 0 1px, transparent 1px var(--level))
    9px 0 / var(--indent) 100% no-repeat;
}
summary .label::before {
  content: ""; position: absolute; left: calc(var(--indent) + 6px); top: 11px; width: 6px; height: 6px;
  border: solid var(--muted); border-width: 0 1.5px 1.5px 0; rotate: -45deg;
}
[open] > summary .label::before { rotate: 45deg }
.glyph { position: absolute; left: calc(var(--indent) + 20px); width: 16px; text-align: center; color: var(--tone) }
.name { margin-right: 4px }
summary .name { font-weight: 600 }
.kind, .omitted, .Skipped .name { color: var(--muted) }
.kind, .omitted { font-size: 12px }
.note { display: block; font: 12px/1.5 var(--mono); color: var(--muted); white-space: pre-wrap }
.error { color: var(--red) }
.time { padding: 6px 14px 0 0; text-align: right; font-size: 13px; font-variant-numeric: tabular-nums; color: var(--muted) }
.axis .time { padding-top: 0; font-size: inherit }
.critical .time { color: var(--text); font-weight: 600 }
.track { position: relative; background: linear-gradient(to right, var(--line) 1px, transparent 1px) 0 0 / var(--tick) 100% }
.bar { position: absolute; top: 9px; height: 12px; min-width: 3px; border-radius: 3px; background: var(--tone); opacity: .35 }
.critical .bar { opacity: 1 }
[open] > summary .bar { top: 13px; height: 4px }
footer { display: flex; flex-wrap: wrap; gap: 4px 20px; margin-top: 12px; font-size: 12px; color: var(--muted) }
footer b { color: var(--tone); font-weight: 400 }
footer .bar { position: static; display: inline-block; width: 22px; height: 8px }
footer > :nth-last-child(2) { margin-left: auto }
@media (max-width: 720px) {
  .row { grid-template-columns: minmax(0, 3fr) 56px minmax(0, 1fr); padding: 0 10px 0 2px }
  .label { --level: 10px }
  .time { padding-right: 8px }
  .axis .track span:not(:first-child) { display: none }
  footer > :nth-last-child(2) { margin-left: 0 }
}
`

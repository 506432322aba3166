export const STYLE = `
:root { --page: #f5f6f8; --card: #fff; --text: #1b1f24; --faint: #59626d; --line: #e3e6ea; --needless: #a34e00 }
@media (prefers-color-scheme: dark) {
  :root { --page: #111418; --card: #1a1e24; --text: #e7eaee; --faint: #9ba5b1; --line: #2d333b; --needless: #f5ab5a }
}
* { box-sizing: border-box; margin: 0; padding: 0 }
body { max-width: 72rem; margin: auto; padding: 1.25rem; background: var(--page); color: var(--text);
  font: 15px/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums; overflow-wrap: anywhere }
h1 { font-size: 1.25rem }
h2 { margin: 1.25rem 0 .5rem; font-size: 1rem }
h3 { font-size: inherit; font-weight: 600 }
ul { list-style: none }
code { font: .92em ui-monospace, SFMono-Regular, Menlo, Consolas, monospace }
h3 code { font-weight: 600 }
main { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(24rem, 100%), 1fr)); gap: 0 1.25rem }
article, .summary { margin-bottom: .6rem; padding: .75rem 1rem; border: 1px solid var(--line); border-radius: 8px; background: var(--card) }
.line { display: flex; flex-wrap: wrap; justify-content: space-between; align-items: baseline; gap: 0 1rem }
article .line > :last-child { margin-left: auto }
.faint, footer { color: var(--faint); font-size: .87rem }
.needless { color: var(--needless); font-weight: 600 }
.bar { display: block; margin: .4rem 0; border-radius: 4px; background: var(--line) }
.summary { margin: .75rem 0 0 }
.summary strong { font-size: 2rem; line-height: 1.1 }
.summary .bar { height: 16px; margin: .6rem 0 }
.legend { display: flex; flex-wrap: wrap; gap: 0 1.25rem; font-size: .87rem }
.advice { margin-top: .35rem; font-size: .93rem }
.advice code { padding: 0 .2em; border-radius: 3px; background: var(--line) }
footer { margin-top: 1rem }
`;

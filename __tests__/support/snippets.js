// The JavaScript in the manual.
const { readFileSync } = require('node:fs');
const ts = require('typescript');

const AsyncFunction = (async () => {}).constructor;

function snippetsIn(page) {
  const text = readFileSync(require.resolve(`../../${page}`), 'utf8');
  return Array.from(text.matchAll(/^```js\n(.*?)^```/gms), ([, code]) => code);
}

/** `scope` has the names that the code does not declare. Its `require` serves the imports. */
function runSnippet(code, scope) {
  const script = ts.transpile(code, {
    module: 'commonjs',
    target: 'es2022',
    esModuleInterop: true,
  });
  const run = new AsyncFunction('exports', ...Object.keys(scope), `{ ${script} }`);
  return run({}, ...Object.values(scope));
}

module.exports = { runSnippet, snippetsIn };

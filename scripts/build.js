// Compiles lib/ into an empty dist/, so that nothing is left of a file that was removed.
const { spawnSync } = require('node:child_process');
const { chmodSync, rmSync } = require('node:fs');
const path = require('node:path');

const root = path.join(__dirname, '..');

rmSync(path.join(root, 'dist'), { recursive: true, force: true });
const tsc = require.resolve('typescript/bin/tsc');
process.exitCode = spawnSync(process.execPath, [tsc], { cwd: root, stdio: 'inherit' }).status ?? 1;
if (process.exitCode === 0) chmodSync(path.join(root, 'dist/cli/main.js'), 0o755);

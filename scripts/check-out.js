// Copies a commit's files into `.released/`.
const { execFileSync } = require('node:child_process');
const { mkdirSync, rmSync } = require('node:fs');
const path = require('node:path');

const ROOT = path.join(__dirname, '..');

/** Within the project, so that the copy finds the project's `node_modules`. */
function checkOut(commit, name) {
  const folder = path.join(ROOT, '.released', commit, name);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const archive = execFileSync('git', ['archive', commit], { cwd: ROOT, maxBuffer: 2 ** 28 });
  execFileSync('tar', ['-x'], { cwd: folder, input: archive });
  return folder;
}

module.exports = { checkOut };

// Installs the package as users do, outside the checkout, and uses it from there.
// The git URL gives the last commit, so commit first.
const { execFileSync } = require('node:child_process');
const { cpSync, mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const path = require('node:path');
const { pathToFileURL } = require('node:url');
const { devDependencies } = require('../package.json');

const root = path.join(__dirname, '..');
const scratch = mkdtempSync(path.join(tmpdir(), 'tagstamp-package-'));

function check(name, source) {
  const cwd = path.join(scratch, name);
  const run = (command, ...args) => execFileSync(command, args, { cwd, stdio: 'inherit' });
  const install = (...specs) =>
    run('npm', 'install', '--no-audit', '--no-fund', '--loglevel=error', ...specs);
  const ours = (dependency) => `${dependency}@${devDependencies[dependency]}`;

  cpSync(path.join(root, '__tests__/consumer'), cwd, { recursive: true });
  writeFileSync(path.join(cwd, 'package.json'), '{ "private": true }');

  install(source, ...['express', '@types/express', '@types/koa', '@types/node'].map(ours));
  run(process.execPath, 'memory.mjs');
  install(ours('ioredis'));
  run(process.execPath, 'redis.mjs');
  for (const project of ['tsconfig.json', 'tsconfig.koa.json']) {
    run(process.execPath, require.resolve('typescript/bin/tsc'), '--project', project);
  }
  console.log(`From the ${name}, import and require work, with types.`);
}

try {
  const pack = ['pack', '--silent', '--pack-destination', scratch];
  const tarball = execFileSync('npm', pack, { cwd: root, encoding: 'utf8' }).trim();
  check('tarball', path.join(scratch, tarball));
  check('git URL', `git+${pathToFileURL(root)}`);
} finally {
  rmSync(scratch, { recursive: true, force: true });
}

// Makes a fresh clone ready to run: installs what is missing, here and in the folders that are
// named as arguments, then builds.
const { execSync } = require('node:child_process');
const { existsSync } = require('node:fs');
const path = require('node:path');

for (const name of ['.', ...process.argv.slice(2)]) {
  const folder = path.join(__dirname, '..', name);
  const { dependencies, devDependencies } = require(path.join(folder, 'package.json'));
  const isInstalled = (name) => existsSync(path.join(folder, 'node_modules', name, 'package.json'));

  if (!Object.keys({ ...dependencies, ...devDependencies }).every(isInstalled)) {
    console.log('Installing the dependencies.');
    execSync('npm ci --include=dev --ignore-scripts', { cwd: folder, stdio: 'inherit' });
  }
}
require('./build');

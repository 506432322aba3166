// Makes a fresh clone ready to run: installs the dependencies where any is missing, then builds.
const { execSync } = require('node:child_process');
const { existsSync } = require('node:fs');
const path = require('node:path');
const { dependencies, devDependencies } = require('../package.json');

const root = path.join(__dirname, '..');
const isInstalled = (name) => existsSync(path.join(root, 'node_modules', name, 'package.json'));

if (!Object.keys({ ...dependencies, ...devDependencies }).every(isInstalled)) {
  console.log('Installing the dependencies.');
  execSync('npm ci --include=dev --ignore-scripts', { cwd: root, stdio: 'inherit' });
}
require('./build');

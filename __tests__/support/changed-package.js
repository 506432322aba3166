const {
  cpSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} = require('node:fs');
const { tmpdir } = require('node:os');
const path = require('node:path');
const { afterTest } = require('./jest/cleanup');

const MODULES = path.join(__dirname, '../../node_modules');

/** Loads a copy of a package with `from` replaced by `to` in some files, as a later version might. */
exports.requireChanged = function requireChanged(name, files, from, to) {
  const folder = mkdtempSync(path.join(tmpdir(), 'tagstamp-package-'));
  afterTest(() => rmSync(folder, { recursive: true }));
  const copy = path.join(folder, 'copy');
  cpSync(path.join(MODULES, name), copy, { recursive: true });
  symlinkSync(MODULES, path.join(folder, 'node_modules'));

  for (const file of files) {
    const source = readFileSync(path.join(copy, file), 'utf8');
    const changed = source.replaceAll(from, to);
    if (changed === source) throw new Error(`${name}/${file} does not have ${from}.`);
    writeFileSync(path.join(copy, file), changed);
  }
  return require(copy);
};

// Fetches a server for the tests from Debian's packages, without changing the system.
const { execFileSync } = require('node:child_process');
const { chmodSync, cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const path = require('node:path');

/**
 * Unpacks packages, and the libraries for them that this system lacks, into `home`/root.
 * Returns false if that fails.
 */
function unpack(home, packagesOf) {
  const apt = path.join(home, 'apt');
  const run = (command, ...args) =>
    execFileSync(command, args, { cwd: apt, encoding: 'utf8', stdio: 'pipe', timeout: 300_000 });
  const settings = [`Dir::State::lists=${apt}/lists`, `Dir::Cache=${apt}/cache`];
  const options = settings.flatMap((it) => ['-o', it]);
  const aptGet = (...args) => run('apt-get', ...options, ...args);

  try {
    for (const folder of ['lists/partial', 'cache/archives/partial']) {
      mkdirSync(path.join(apt, folder), { recursive: true });
    }
    aptGet('update');
    const packages = packagesOf((name) => run('apt-cache', ...options, 'depends', name));
    // A simulated install names whichever libraries this system lacks.
    const plan = aptGet('--simulate', '--no-install-recommends', 'install', ...packages);
    aptGet('download', ...new Set([...packages, ...(plan.match(/(?<=^Inst )\S+/gm) ?? [])]));
    for (const file of readdirSync(apt).filter((name) => name.endsWith('.deb'))) {
      run('dpkg', '-x', file, path.join(home, 'root'));
    }
    return true;
  } catch (error) {
    console.error(error.message);
    return false;
  } finally {
    rmSync(apt, { recursive: true, force: true });
  }
}

/** The environment in which an unpacked program finds its libraries. */
function environmentOf(root) {
  const folders = ['usr/lib', 'lib'].map((folder) => path.join(root, folder));
  return { LD_LIBRARY_PATH: [...folders, ...folders.flatMap(subfoldersOf)].join(':') };
}

function subfoldersOf(folder) {
  try {
    return readdirSync(folder).map((name) => path.join(folder, name));
  } catch {
    return [];
  }
}

/** Some servers refuse to run as root, so they then run as `nobody`. */
const UNPRIVILEGED = process.getuid?.() === 0 ? { uid: 65_534, gid: 65_534 } : {};

/** A copy that lasts as long as this process, since `nobody` may have no way into the project's folder. */
function readableCopy(root) {
  const folder = mkdtempSync(path.join(tmpdir(), 'tagstamp-programs-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  cpSync(root, folder, { recursive: true, verbatimSymlinks: true });
  chmodSync(folder, 0o755);
  return folder;
}

module.exports = { environmentOf, readableCopy, subfoldersOf, unpack, UNPRIVILEGED };

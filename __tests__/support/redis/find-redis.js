// Jest's global setup, and that of the benchmarks: finds a redis-server for the tests, without changing the system.
const { execFileSync, spawnSync } = require('node:child_process');
const { mkdirSync, readdirSync, rmSync } = require('node:fs');
const path = require('node:path');

const HOME = path.join(__dirname, '../../../.redis');
const ROOT = path.join(HOME, 'root');

const NO_REDIS = `
${'!'.repeat(80)}
There is no redis-server, and none could be fetched: REDIS IS NOT BEING TESTED.
Install it with "sudo apt-get install redis-server" or "brew install redis".
${'!'.repeat(80)}
`;

module.exports = function findRedis() {
  const server = working({ command: 'redis-server', env: {} }) ?? unpacked() ?? download();
  if (!server && process.env.CI === 'true') throw new Error(NO_REDIS);
  // On exit, so that the results do not scroll it out of sight.
  if (!server) process.once('exit', () => console.error(NO_REDIS));
  process.env.TEST_REDIS_SERVER = JSON.stringify(server ?? null);
};

function working(server) {
  const { status } = spawnSync(server.command, ['--version'], {
    env: { ...process.env, ...server.env },
  });
  return status === 0 ? server : undefined;
}

function unpacked() {
  const libraries = ['usr/lib', 'lib'].flatMap((folder) => withSubfolders(path.join(ROOT, folder)));
  const env = { LD_LIBRARY_PATH: libraries.join(':') };
  return working({ command: path.join(ROOT, 'usr/bin/redis-server'), env });
}

function withSubfolders(folder) {
  try {
    return [folder, ...readdirSync(folder).map((name) => path.join(folder, name))];
  } catch {
    return [];
  }
}

/** Unpacks Debian's packages into an ignored folder, with package lists of its own. */
function download() {
  console.log('\nFetching redis-server into .redis/ with apt-get.');
  const apt = path.join(HOME, 'apt');
  const run = (command, ...args) =>
    execFileSync(command, args, { cwd: apt, encoding: 'utf8', stdio: 'pipe', timeout: 300_000 });
  const settings = [`Dir::State::lists=${apt}/lists`, `Dir::Cache=${apt}/cache`];
  const aptGet = (...args) => run('apt-get', ...settings.flatMap((it) => ['-o', it]), ...args);

  try {
    for (const folder of ['lists/partial', 'cache/archives/partial']) {
      mkdirSync(path.join(apt, folder), { recursive: true });
    }
    aptGet('update');
    // A simulated install names whichever libraries this system lacks.
    const plan = aptGet('--simulate', '--no-install-recommends', 'install', 'redis-server');
    const missing = plan.match(/(?<=^Inst )\S+/gm) ?? [];
    aptGet('download', ...new Set(['redis-server', 'redis-tools', ...missing]));
    for (const file of readdirSync(apt).filter((name) => name.endsWith('.deb'))) {
      run('dpkg', '-x', file, ROOT);
    }
    return unpacked();
  } catch (error) {
    console.error(error.message);
    return undefined;
  } finally {
    rmSync(apt, { recursive: true, force: true });
  }
}

// Debian's Varnish on loopback, with the VCL that the command line prints.
const { spawnSync } = require('node:child_process');
const { chmodSync, mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const path = require('node:path');
const { tagstamp } = require('../cli');
const { freePort, launch } = require('../processes');

const NO_VARNISH =
  'There is no Varnish. Install it with "sudo apt-get install varnish varnish-modules".';

/** It compiles its VCL with the system's C compiler, so it cannot be unpacked as the databases are. */
function findVarnish() {
  return ['varnishd', '/usr/sbin/varnishd'].find((it) => spawnSync(it, ['-V']).status === 0);
}

/** `flags` are for `tagstamp cdn vcl`. `runner` is a command to run it with, such as `taskset`. */
async function startVarnish(backendPort, flags = [], runner = []) {
  const program = findVarnish();
  if (!program) throw new Error(NO_VARNISH);
  const backend = `127.0.0.1:${backendPort}`;
  const { out: vcl, err } = await tagstamp(['cdn', 'vcl', '--backend', backend, ...flags]);
  if (err) throw new Error(err);

  const [port, dir] = [await freePort(), mkdtempSync(path.join(tmpdir(), 'tagstamp-varnish-'))];
  chmodSync(dir, 0o755);
  writeFileSync(path.join(dir, 'default.vcl'), vcl);
  const args = [
    ...['-F', '-j', 'none', '-T', 'none', '-n', path.join(dir, 'work'), '-s', 'malloc,256m'],
    ...['-a', `127.0.0.1:${port}`, '-f', path.join(dir, 'default.vcl'), '-p', 'vsl_space=1M'],
    // Or else it may close an idle connection just as a client reuses it.
    ...['-p', 'timeout_idle=3600'],
  ];
  const [command, ...rest] = [...runner, program, ...args];
  const running = await launch(command, rest, { ready: /Child starts/, stopSignal: 'SIGTERM' });
  return {
    port,
    url: `http://127.0.0.1:${port}`,
    stop: () => running.stop().then(() => rmSync(dir, { recursive: true, force: true })),
  };
}

/** A hit's `X-Varnish` also names the request that fetched the page. */
const isEdgeHit = ({ headers }) => headers['x-varnish']?.includes(' ') === true;

module.exports = { findVarnish, isEdgeHit, NO_VARNISH, startVarnish };

// Requests of every kind on a few long-lived connections. What the process holds has to level off.
import { setTimeout as sleep } from 'node:timers/promises';
import { Wire } from '../../__tests__/support/wire.js';
import { randomFrom } from '../support/random.js';
import { request, startServer } from '../support/running.js';

export const REQUESTS = 100_000;
export const CONNECTIONS = 4;
const [BYTES, ROUNDS, PAGES] = [4 * 2 ** 20, 10, 200];

/** The most memory that the last round may hold, as a multiple of what the fifth did. */
const LEVEL = 1.1;

export async function mixedRun(settings) {
  const command = [process.execPath, '--expose-gc'];
  const app = await startServer(
    new URL('mixed-app.js', import.meta.url),
    { bytes: BYTES, ...settings },
    { command },
  );
  const { below, pick } = randomFrom(1);
  let sent = 0;

  function send(wire, kind = pick(['page', 'page', 'page', 'aged', 'stream', 'users'])) {
    const method = kind === 'users' ? 'GET' : pick(['GET', 'GET', 'GET', 'GET', 'HEAD', 'PUT']);
    const path = `/${pick(['express', 'koa'])}/${kind}/${below(PAGES)}${kind === 'users' ? '/posts' : ''}`;
    const extra = pick([{}, {}, { 'X-Frame': 1 }, { Range: 'bytes=0-' }, { Cookie: 'user=1' }]);
    return wire.send(path, { 'X-Id': ++sent, ...extra }, { method });
  }

  /** Another client asks for two streams, reads nothing, and leaves. */
  async function leave() {
    const wire = new Wire(app.port).stall();
    for (let count = 0; count < 2; count++) send(wire, 'stream');
    await sleep(below(3));
    wire.leave();
  }

  async function client(wire, until) {
    while (sent < until) {
      if (below(20) === 0) await leave();
      const pipelined = Array.from({ length: pick([1, 1, 2, 5]) }, () => send(wire));
      for (const res of await Promise.all(pipelined)) {
        if (!(res?.status < 400)) throw new Error(`A request gave ${res?.status}:\n${app.said()}`);
      }
    }
  }

  const wires = Array.from({ length: CONNECTIONS }, () => new Wire(app.port));
  await Promise.all(wires.map((wire) => wire.send('/lasting')));
  const levels = [];
  for (let round = 1; round <= ROUNDS; round++) {
    await Promise.all(wires.map((wire) => client(wire, (round * REQUESTS) / ROUNDS)));
    // For the last refreshes and saves.
    await sleep(200);
    levels[round] = JSON.parse((await request(app, '/levels')).body);
  }
  for (const wire of wires) wire.leave();
  await app.stop();

  const [half, end] = [levels[ROUNDS / 2], levels[ROUNDS]];
  const both = (name, show = String) => `${show(half[name])} → ${show(end[name])}`;
  const counted = ['listeners', 'depth', 'connections'];
  return {
    isLevel:
      end.bytes <= half.bytes * LEVEL &&
      counted.every((name) => end[name] <= half[name]) &&
      end.refreshes > 0 &&
      end.errors === 0,
    figures: {
      MiB: both('bytes', (bytes) => (bytes / 2 ** 20).toFixed(1)),
      ...Object.fromEntries(counted.map((name) => [name, both(name)])),
      ...Object.fromEntries(['hits', 'refreshes', 'errors'].map((name) => [name, end[name]])),
    },
  };
}

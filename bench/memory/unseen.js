// Requests that end before they reach the cache, which observes them from their start. None may be kept.
import { setTimeout as sleep } from 'node:timers/promises';
import { Wire } from '../../__tests__/support/wire.js';
import { request, startServer } from '../support/running.js';

const ROUNDS = 500;
const HEADERS = { 'X-App-Version': '1' };
const ANSWERS = { '/none': 404, '/refused': 401, '/failing': 500, '/page': 200 };

/** Node and the frameworks keep the last request of a few pooled objects. */
const MOST_HELD = 10;

export async function unseenRun(framework) {
  const command = [process.execPath, '--expose-gc'];
  const app = await startServer(
    new URL('unseen-app.js', import.meta.url),
    { framework },
    { command },
  );
  let requests = 0;
  for (let round = 0; round < ROUNDS; round++) {
    const wire = new Wire(app.port);
    for (const [path, status] of Object.entries(ANSWERS)) {
      const res = await wire.send(path, HEADERS);
      if (res?.status !== status) throw new Error(`${path} gave ${res?.status}:\n${app.said()}`);
    }
    void wire.send('/hanging', HEADERS);
    await sleep(1);
    wire.leave();
    requests += Object.keys(ANSWERS).length + 1;
  }
  await sleep(200);
  const held = Number((await request(app, '/held')).body);
  await app.stop();
  return { isLevel: held <= MOST_HELD, figures: { requests, held } };
}

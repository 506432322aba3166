import { setTimeout as sleep } from 'node:timers/promises';
import { randomFrom } from '../support/random.js';
import { request } from '../support/running.js';
import { History } from './history.js';

export const ITEMS = 100;
const [READERS, WRITERS] = [24, 2];

/**
 * Reads and writes through all the applications, until `stop` is called. `mayFail` excuses the failure of
 * a request that began at a given time.
 */
export function startLoad(apps, seed, { writtenItems = ITEMS, mayFail = () => false } = {}) {
  const history = new History();
  let isRunning = true;
  const writes = new Set();

  async function json(app, path, options) {
    const { status, headers, body } = await request(app, path, options);
    if (status !== 200) throw new Error(`${path} gave ${status}: ${body}`);
    return [JSON.parse(body), /; (hit|collapsed)/.test(headers['cache-status'])];
  }

  async function read(random, first = random.below(ITEMS)) {
    const items = [first, (first + 1) % ITEMS];
    const headers = { Host: 'shop.example', 'X-Variant': random.below(2) };
    const [app, beganAt] = [random.pick(apps), performance.now()];
    const [versions, isHit] = await json(app, `/pages/${items.join('/')}`, { headers });
    history.read(app, beganAt, items, versions, isHit);
  }

  async function write(random) {
    const item = random.below(writtenItems);
    const sent = json(random.pick(apps), `/items/${item}`, { method: 'PUT' });
    const noted = sent.then(([result]) => history.wrote(item, result));
    writes.add(noted);
    await noted.finally(() => writes.delete(noted));
    // The read that is likeliest to be stale comes at once.
    await read(random, item);
    await sleep(random.below(40));
  }

  const clients = [...Array(READERS).fill(read), ...Array(WRITERS).fill(write)];
  const running = clients.map(async (act, index) => {
    const random = randomFrom(seed * 100 + index);
    while (isRunning) {
      const beganAt = performance.now();
      await act(random).catch(({ message }) =>
        mayFail(beganAt) ? sleep(20) : history.failures.push(message),
      );
    }
  });

  async function stop() {
    isRunning = false;
    await Promise.all(running);
  }
  /** Waits for the writes that are under way. */
  const writesEnded = () => Promise.allSettled([...writes]);
  return { history, stop, writesEnded };
}

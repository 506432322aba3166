// Visitors and writers at two Varnish servers, and the check of what they saw.
import { setTimeout as sleep } from 'node:timers/promises';
import { isEdgeHit } from '../../__tests__/support/cdn/varnish.js';
import { randomFrom } from '../support/random.js';
import { request } from '../support/running.js';
import { ITEMS } from './load.js';
import { FIRST_QUIET_ITEM } from './source-load.js';

/** The bound that docs/cdn.md promises, in milliseconds. */
export const BOUND = 10_000;

const READERS = 24;

const CREDENTIALS = ['Cookie', 'Authorization', 'X-Access-Token'];

/** Has the members of `History` that a trial uses. */
class EdgeHistory {
  reads = 0;
  hits = 0;
  hitsBy = new Map();
  rejected = 0;
  failures = [];
  wrongVisitors = 0;
  /** The times at which a server refused purges, as `{ edge, from, until }`. */
  refusals = [];
  #writes = Array.from({ length: ITEMS }, () => []);
  /** The reads that showed an older version than one committed before they began. */
  #behind = [];

  get acknowledged() {
    return this.#writes.flat().length;
  }

  wrote(item, version) {
    this.#writes[item].push({ at: performance.now(), version });
  }

  read(edge, beganAt, item, version, isHit) {
    this.reads += 1;
    this.hits += isHit;
    this.hitsBy.set(edge, (this.hitsBy.get(edge) ?? 0) + isHit);
    const missed = this.#writes[item].find((it) => it.version > version && it.at < beganAt);
    if (!missed) return;
    // The bound counts from when the server takes purges again.
    const refused = this.refusals.filter((it) => it.edge === edge && it.from < beganAt);
    const since = Math.max(missed.at, ...refused.map((it) => it.until));
    this.#behind.push({ beganAt, delay: beganAt - since });
  }

  staleReads() {
    return this.#behind.filter(({ delay }) => delay > BOUND);
  }

  figures() {
    const longest = this.#behind.reduce((most, { delay }) => Math.max(most, delay), 0);
    return { 'longest delay ms': Math.round(longest), 'wrong visitor': this.wrongVisitors };
  }
}

/** `mayFail` excuses the failure of a request that began at a given time. */
export function startEdgeLoad(edges, seed, mayFail) {
  const history = new EdgeHistory();
  let isRunning = true;

  async function json(edge, path, options) {
    const response = await request(edge, path, options);
    if (response.status !== 200) throw new Error(`${path} gave ${response.status}.`);
    return [JSON.parse(response.body), isEdgeHit(response)];
  }

  async function read(random) {
    const [edge, item, language] = [
      random.pick(edges),
      random.below(ITEMS),
      random.pick(['de', 'en']),
    ];
    const user = random.below(10) === 0 ? `user=${random.below(3)}` : undefined;
    const headers = { Host: 'shop.example', 'Accept-Language': language };
    // Varnish does not pass X-Member, and its hit-for-miss refreshes a page. That would hide a lost purge.
    const names = item < FIRST_QUIET_ITEM ? [...CREDENTIALS, 'X-Member'] : CREDENTIALS;
    if (user) headers[random.pick(names)] = user;
    const beganAt = performance.now();
    const [page, isHit] = await json(edge, `/items/${item}`, { headers });
    history.read(edge, beganAt, item, page.version, isHit);
    if (page.user === user && page.language === language) return;
    history.wrongVisitors += 1;
    history.failures.push(`${JSON.stringify(headers)} got ${JSON.stringify(page)}`);
  }

  async function write(random) {
    const item = random.below(FIRST_QUIET_ITEM);
    const [{ version }] = await json(random.pick(edges), `/items/${item}`, { method: 'PUT' });
    history.wrote(item, version);
    await sleep(random.below(400));
  }

  const running = [...Array(READERS).fill(read), write].map(async (act, index) => {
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
  return { history, stop };
}

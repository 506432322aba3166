// Counts the hits in some traffic, and those that were possible.
import assert from 'node:assert';
import { send } from './traffic.js';

const noCounts = () => ({ reads: 0, hits: 0, unchanged: 0 });

/**
 * Sends one request at a time, and returns the counts of each route and of `all`. It fails if an answer
 * differs from that of `judge`, a process without a cache on the same database. `trustsMisses` saves time.
 */
export async function replay(next, { cached, judge, requests = 10_000, trustsMisses }) {
  const counts = { all: noCounts() };
  const [previous, sinceWrite] = [new Map(), new Map()];
  for (let number = 1; number <= requests; number++) {
    const request = next();
    const { route, method, path } = request;
    const { headers, body } = await send(cached, request);
    if (method !== 'GET') {
      sinceWrite.clear();
      continue;
    }
    const isHit = headers['cache-status'].includes('; hit');
    const truth =
      sinceWrite.get(path) ?? (trustsMisses && !isHit ? body : (await send(judge, request)).body);
    assert(body.equals(truth), `Request ${number}, ${path}, is stale:\n${body}\nis now\n${truth}`);
    for (const each of [counts.all, (counts[route] ??= noCounts())]) {
      each.reads += 1;
      each.hits += isHit;
      each.unchanged += previous.get(path)?.equals(truth) ?? false;
    }
    previous.set(path, truth);
    sinceWrite.set(path, truth);
  }
  return counts;
}

export function hitsOverUnchanged({ reads, hits, unchanged }) {
  const percent = (count) => `${Math.round((100 * count) / reads)}%`;
  return `${(hits / unchanged).toFixed(2)} (${percent(hits)} / ${percent(unchanged)})`;
}

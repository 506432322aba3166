// Two servers take turns at `call`. Each figure is the first one's over the second's, with both medians.
import { interleaved, median, rateOf, ratioOf } from './rounds.js';

const WARM_UP_ROUNDS = 4;

async function ratesOf(servers, call, { rounds, ...load }) {
  const rates = await interleaved(WARM_UP_ROUNDS + rounds, servers, (server) =>
    rateOf(() => call(server), load),
  );
  return rates.map((each) => each.slice(WARM_UP_ROUNDS));
}

/** Calls a second, with 16 callers. */
export async function throughputRatio(servers, call, { rounds }) {
  const rates = await ratesOf(servers, call, { rounds, callers: 16, milliseconds: 1000 });
  return `${ratioOf(...rates).toFixed(2)} (${rates.map((it) => Math.round(median(it))).join(' / ')})`;
}

/** The time of one operation, of which a call has `operations`. */
export async function timeRatio(servers, call, { operations = 1, ...options }) {
  const [ours, theirs] = await ratesOf(servers, call, options);
  const milliseconds = (rates) => (1000 / operations / median(rates)).toFixed(2);
  return `${ratioOf(theirs, ours).toFixed(2)} (${milliseconds(ours)} / ${milliseconds(theirs)} ms)`;
}

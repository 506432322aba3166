import { TagstampError } from '../errors';
import type { Store } from '../stores/store';
import type { Events } from './events';
import { Histogram } from './histogram';
import { family, histogram, type Sample } from './prometheus';

/** Starts counting events. Returns a function that renders the Prometheus text. */
export function collectMetrics(events: Events, store: Store): () => string {
  const invalidations = { hard: 0, soft: 0, all: 0 };
  const errors = new Map([
    ['TAGSTAMP_STORE_FAILED', 0],
    ['TAGSTAMP_STORE_TIMEOUT', 0],
  ]);
  events.on('invalidate', ({ all, soft }) => {
    invalidations[all ? 'all' : soft ? 'soft' : 'hard'] += 1;
  });
  events.watchErrors((error) => {
    const code = error instanceof TagstampError ? error.code : 'other';
    errors.set(code, (errors.get(code) ?? 0) + 1);
  });

  const by = (label: string, counts: Iterable<[string, number]>): Sample[] =>
    Array.from(counts, ([name, count]) => [{ [label]: name }, count]);

  return () =>
    [
      family(
        'tagstamp_requests_total',
        'counter',
        'Requests by outcome, strategy and reason.',
        events.requests,
      ),
      family(
        'tagstamp_invalidations_total',
        'counter',
        'Invalidations by this process that succeeded.',
        by('kind', Object.entries(invalidations)),
      ),
      family(
        'tagstamp_errors_total',
        'counter',
        'Errors by code, those of the store included.',
        by('code', errors),
      ),
      family('tagstamp_store_bytes', 'gauge', 'What this process holds of entries.', [
        [{}, store.bytes ?? 0],
      ]),
      histogram(
        'tagstamp_store_latency_seconds',
        'Round trips to Redis.',
        store.latency ?? new Histogram(),
      ),
    ].join('');
}

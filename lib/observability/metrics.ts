import { SOURCE_STATES, type Source } from '../engine/source';
import { TagstampError } from '../errors';
import type { Store } from '../stores/store';
import type { Events } from './events';
import { counter, Counter, gauge, Histogram, histogram, type Sample } from './prometheus';

/** Starts counting events. Returns a function that renders the Prometheus text. */
export function collectMetrics(
  events: Events,
  store: Store,
  sources: readonly Source[],
): () => string {
  const [kinds, errors] = [new Counter(['kind']), new Counter(['code'])];
  for (const kind of ['hard', 'soft', 'all']) kinds.add([kind], 0);
  for (const code of ['TAGSTAMP_STORE_FAILED', 'TAGSTAMP_STORE_TIMEOUT']) errors.add([code], 0);
  events.watch('invalidate', ({ all, soft }) => kinds.add([all ? 'all' : soft ? 'soft' : 'hard']));
  events.watch('error', (it) => errors.add([it instanceof TagstampError ? it.code : 'other']));

  return () =>
    counter('requests', 'Requests by outcome, strategy and reason.', events.requests) +
    counter('comparisons', 'Entries compared with a new rendering.', events.comparisons) +
    counter('invalidations', 'Invalidations by this process that succeeded.', kinds) +
    counter('errors', 'Errors by code, those of the store included.', errors) +
    gauge('store_bytes', 'What this process holds of entries.', [[{}, store.bytes ?? 0]]) +
    (sources.length > 0 ? sourceMetrics(sources) : '') +
    histogram('store_latency_seconds', 'Round trips to Redis.', store.latency ?? new Histogram());
}

function sourceMetrics(sources: readonly Source[]): string {
  const all = sources.map(({ kind, state }, index) => ({
    labels: { source: kind, index: String(index) },
    state,
  }));
  const isUp = (state: string): boolean => state === 'following' || state === 'idle';
  const up = all.map(({ labels, state }): Sample => [labels, Number(isUp(state))]);
  const states = all.flatMap(({ labels, state: own }) =>
    SOURCE_STATES.map((state): Sample => [{ ...labels, state }, Number(state === own)]),
  );
  return (
    gauge('source_up', '0 while a source keeps its pages from being served or stored.', up) +
    gauge('source_state', '1 for the state that a source is in.', states)
  );
}

// Prometheus's text format, version 0.0.4. Every name gets the prefix `tagstamp_`.
import { getOrInsert } from '../util';

export type Sample = [labels: Record<string, string>, value: number];

/** The count for some values of the first labels, and those for each value of the next. */
class Branch {
  count = 0;
  readonly next = new Map<string, Branch>();
}

const newBranch = (): Branch => new Branch();

/** Counts by the values of some labels. The caller has to bound their number. */
export class Counter {
  readonly #root = new Branch();

  constructor(readonly labels: readonly string[]) {}

  /** Adding 0 makes a series appear. */
  add(values: readonly string[], amount = 1): void {
    let branch = this.#root;
    for (const it of values) (branch = getOrInsert(branch.next, it, newBranch)).count += amount;
  }

  /** The sum for one value of the first label. */
  total(value: string): number {
    return this.#root.next.get(value)?.count ?? 0;
  }

  samples(branch = this.#root, labels: Sample[0] = {}): Sample[] {
    const label = this.labels[Object.keys(labels).length];
    if (label === undefined) return [[labels, branch.count]];
    return [...branch.next].flatMap(([it, next]) => this.samples(next, { ...labels, [label]: it }));
  }
}

/** In seconds, from a round trip on loopback to well past the default `timeout`. */
const BOUNDS = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1];

export class Histogram {
  sum = 0;
  /** Cumulative, as in Prometheus. */
  readonly buckets = [...BOUNDS, Infinity].map((bound) => ({ bound, count: 0 }));

  observe(seconds: number): void {
    this.sum += seconds;
    for (const bucket of this.buckets) if (seconds <= bucket.bound) bucket.count += 1;
  }
}

export function counter(name: string, help: string, counts: Counter): string {
  const lines = counts.samples().map((sample) => line(`${name}_total`, sample));
  return heading(`${name}_total`, 'counter', help) + lines.join('');
}

export function gauge(name: string, help: string, samples: readonly Sample[]): string {
  return heading(name, 'gauge', help) + samples.map((sample) => line(name, sample)).join('');
}

export function histogram(name: string, help: string, { buckets, sum }: Histogram): string {
  const lines = buckets.map(({ bound, count }) =>
    line(`${name}_bucket`, [{ le: bound === Infinity ? '+Inf' : String(bound) }, count]),
  );
  lines.push(line(`${name}_sum`, [{}, sum]));
  lines.push(line(`${name}_count`, [{}, buckets.at(-1)?.count ?? 0]));
  return heading(name, 'histogram', help) + lines.join('');
}

function heading(name: string, type: string, help: string): string {
  return `# HELP tagstamp_${name} ${help}\n# TYPE tagstamp_${name} ${type}\n`;
}

function line(name: string, [labels, value]: Sample): string {
  const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escaped(text)}"`);
  return `tagstamp_${name}${pairs.length > 0 ? `{${pairs.join(',')}}` : ''} ${value}\n`;
}

function escaped(text: string): string {
  return text.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n');
}

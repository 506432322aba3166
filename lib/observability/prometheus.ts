// Prometheus's text format, version 0.0.4. Every name gets the prefix `tagstamp_`.
import type { Histogram } from './histogram';

export type Sample = [labels: Record<string, string>, value: number];

export function counter(name: string, help: string, samples: Iterable<Sample>): string {
  const lines = Array.from(samples, (sample) => line(`${name}_total`, sample));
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

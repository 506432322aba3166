// Prometheus's text format, version 0.0.4.
import type { Histogram } from './histogram';

export type Sample = [labels: Record<string, string>, value: number];

export function family(
  name: string,
  type: 'counter' | 'gauge',
  help: string,
  samples: Iterable<Sample>,
): string {
  return heading(name, type, help) + Array.from(samples, (sample) => line(name, sample)).join('');
}

export function histogram(name: string, help: string, { buckets, sum }: Histogram): string {
  return [
    heading(name, 'histogram', help),
    ...buckets.map(({ bound, count }) =>
      line(`${name}_bucket`, [{ le: bound === Infinity ? '+Inf' : String(bound) }, count]),
    ),
    line(`${name}_sum`, [{}, sum]),
    line(`${name}_count`, [{}, buckets.at(-1)?.count ?? 0]),
  ].join('');
}

function heading(name: string, type: string, help: string): string {
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`;
}

function line(name: string, [labels, value]: Sample): string {
  const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escaped(text)}"`);
  return `${name}${pairs.length > 0 ? `{${pairs.join(',')}}` : ''} ${value}\n`;
}

function escaped(text: string): string {
  return text.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n');
}

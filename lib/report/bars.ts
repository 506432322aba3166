// The page's bars. They are SVG with no styles, so they show under any Content-Security-Policy.
import { markup, type Html } from './html';
import { sumOf, type Cause, type Row } from './tally';

/** Each colour stands out on white and on black. */
const KINDS = {
  hits: { label: 'hits', colour: '#2a9d6f' },
  rendered: { label: 'rendered', colour: '#4a86d8' },
  needless: { label: 'rendered needlessly', colour: '#f0922b' },
  refused: { label: 'not stored', colour: '#c2477f' },
  bypassed: { label: 'bypassed', colour: '#8c939d' },
};

type Part = (typeof KINDS)['hits'] & { count: number };

export function partsOf(rows: readonly Row[], hits = 0): Part[] {
  const count = (...causes: Cause[]): number =>
    sumOf(rows.filter((it) => causes.includes(it.cause)));
  const needless = sumOf(rows, 'unchanged');
  return [
    { ...KINDS.hits, count: hits },
    { ...KINDS.rendered, count: count('new', 'expired', 'invalidated') - needless },
    { ...KINDS.needless, count: needless },
    { ...KINDS.refused, count: count('not-stored') },
    { ...KINDS.bypassed, count: count('bypass') },
  ].filter((part) => part.count > 0);
}

/** `whole` is the count that would fill the bar. */
export function bar(parts: readonly Part[], whole: number): Html {
  const share = (count: number): string => `${((100 * count) / whole).toFixed(2)}%`;
  let before = 0;
  const rects = parts.map(({ colour, count }) => {
    const x = share(before);
    before += count;
    return markup`<rect x="${x}" width="${share(count)}" height="100%" fill="${colour}"/>`;
  });
  const label = parts.map(describe).join(', ');
  return markup`<svg class="bar" width="100%" height="8" role="img"><title>${label}</title>${rects}</svg>`;
}

export function legend(parts: readonly Part[]): Html {
  const items = parts.map(
    (part) =>
      markup`<li><svg width="10" height="10" aria-hidden="true"><rect width="10" height="10" rx="2" fill="${part.colour}"/></svg> ${describe(part)}</li>`,
  );
  return markup`<ul class="legend">${items}</ul>`;
}

function describe({ count, label }: Part): string {
  return label === 'hits' ? counted(count, 'hit', 'hits') : `${figure(count)} ${label}`;
}

export function figure(count: number): string {
  return count.toLocaleString('en-US');
}

export function counted(count: number, one: string, many: string): string {
  return `${figure(count)} ${count === 1 ? one : many}`;
}

// The report as a page: the hit ratio, then the routes, beside the causes and their remedies.
import { createHash } from 'node:crypto';
import { getOrInsert } from '../util';
import { adviceFor } from './advice';
import { bar, counted, figure, legend, partsOf } from './bars';
import { Html, markup } from './html';
import { countsOf, type RouteCounts } from './report';
import { STYLE } from './style';
import {
  addTo,
  columnOf,
  idOf,
  sumOf,
  type Cause,
  type Counts,
  type Row,
  type Tally,
} from './tally';

const TITLES: Record<Cause, string> = {
  new: 'New',
  expired: 'Expired',
  invalidated: 'Invalidated',
  'not-stored': 'Not stored',
  bypass: 'Bypassed',
};

/** How many of its routes a cause names. */
const MOST_ROUTES = 4;

/** One cause over all routes. */
interface Total extends Row {
  routes: { route: string; count: number }[];
}

export function reportPage(tally: Tally): string {
  // A write is no request that could have hit.
  const isRead = ({ cause, detail }: Row): boolean =>
    cause !== 'bypass' || (detail !== 'method' && detail !== 'graphql-operation');
  const routes = countsOf(tally, isRead).filter((it) => requestsOf(it) > 0);
  const since = new Date(tally.since).toISOString().slice(0, 16).replace('T', ' ');
  const styleHash = createHash('sha256').update(STYLE).digest('base64');
  return markup`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'sha256-${styleHash}'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>Cache report</title>
<style>${new Html(STYLE)}</style>
</head>
<body>
<header class="line"><h1>Cache report</h1> <p class="faint">This process, since ${since} UTC</p></header>
${routes.length > 0 ? content(routes) : markup`<p class="summary">No read has reached the cache yet.</p>`}
<footer>A rendering is needless if it gave the same body as the entry before it. Writes are left out.</footer>
</body>
</html>
`.text;
}

function content(routes: readonly RouteCounts[]): Html {
  const totals = totalsOf(routes);
  const most = totals[0]?.count ?? 0;
  const causes = totals.map((total) => causeCard(total, most));
  return markup`${summary(routes)}
<main>
<section id="routes"><h2>Routes, by misses</h2>${routes.map(routeCard)}</section>
${causes.length > 0 && markup`<section id="causes"><h2>Causes, and what to do</h2>${causes}</section>`}
</main>`;
}

function summary(routes: readonly RouteCounts[]): Html {
  const rows = routes.flatMap((it) => it.rows);
  const hits = routes.reduce((sum, it) => sum + it.hits, 0);
  const [requests, needless] = [hits + sumOf(rows), sumOf(rows, 'unchanged')];
  const parts = partsOf(rows, hits);
  const possible = percent(hits + needless, requests);
  return markup`<section class="summary">
<div class="line">
<p><strong>${percent(hits, requests)}</strong> hits, of ${counted(requests, 'request', 'requests')}</p>
${needless > 0 && markup`<p><span class="needless">${possible}</span> without the needless renderings</p>`}
</div>
${bar(parts, requests)}${legend(parts)}
</section>`;
}

function routeCard(counts: RouteCounts): Html {
  const { route, hits, misses, rows } = counts;
  const requests = requestsOf(counts);
  const lines = rows.map(
    (row) =>
      markup`<li class="line faint"><span>${title(row)}</span> <span>${amount(row)}</span></li>`,
  );
  return markup`
<article>
<div class="line"><h3><code>${route}</code></h3> <p>${counted(misses, 'miss', 'misses')} · <b>${percent(hits, requests)}</b> hits</p></div>
${bar(partsOf(rows, hits), requests)}<ul>${lines}</ul>
</article>`;
}

/** `most` is the count of the most frequent cause. */
function causeCard(total: Total, most: number): Html {
  const routes = total.routes.toSorted((one, other) => other.count - one.count);
  const named = routes
    .slice(0, MOST_ROUTES)
    .map(({ route }, index) => markup`${index > 0 && ', '}<code>${route}</code>`);
  const others = routes.length - named.length;
  const columns = [...(total.columns ?? [])]
    .sort(([, one], [, other]) => other.count - one.count)
    .map(
      ([name, counts]) =>
        markup`<li class="line faint"><span>Column <code>${name}</code></span> <span>${amount(counts)}</span></li>`,
    );
  return markup`
<article>
<div class="line"><h3>${title(total)}</h3> <p>${amount(total)}</p></div>
${bar(partsOf([total]), most)}
<p class="faint">On ${named}${others > 0 && ` and ${figure(others)} more`}</p>
${columns.length > 0 && markup`<ul>${columns}</ul>`}
<p class="advice">${adviceFor(total)}</p>
</article>`;
}

function title({ cause, detail }: Row): Html {
  if (detail === undefined) return markup`${TITLES[cause]}`;
  return markup`${TITLES[cause]}${cause === 'invalidated' ? ' by' : ':'} <code>${detail}</code>`;
}

function amount({ count, unchanged }: Counts): Html {
  const needless = markup` · <span class="needless">${percent(unchanged, count)} needless</span>`;
  return markup`${figure(count)}${unchanged > 0 && needless}`;
}

/** The most frequent first. */
function totalsOf(routes: readonly RouteCounts[]): Total[] {
  const totals = new Map<string, Total>();
  for (const { route, rows } of routes) {
    for (const row of rows) {
      const { cause, detail, table, columns = [] } = row;
      const make = (): Total => ({ cause, detail, table, count: 0, unchanged: 0, routes: [] });
      const total = getOrInsert(totals, idOf(cause, detail), make);
      addTo(total, row);
      total.routes.push({ route, count: row.count });
      for (const [name, counts] of columns) addTo(columnOf(total, name), counts);
    }
  }
  return [...totals.values()].sort((one, other) => other.count - one.count);
}

function requestsOf({ hits, misses, bypasses }: RouteCounts): number {
  return hits + misses + bypasses;
}

/** It says 0% only for none, and 100% only for all. */
function percent(part: number, whole: number): string {
  const rounded = Math.round((100 * part) / whole);
  if (rounded === 0 && part > 0) return '<1%';
  return rounded === 100 && part < whole ? '>99%' : `${rounded}%`;
}

import { sumOf, type Row, type Tally } from './tally';

/** What `cache.report()` returns. */
export interface CacheReport {
  /** Those with most misses first. */
  routes: {
    /** A pattern, never a URL. A name in parentheses, such as `(no route)`, stands for requests without one. */
    route: string;
    hits: number;
    misses: number;
    bypasses: number;
    /** The most frequent first. Their counts add up to the misses and bypasses. */
    causes: {
      cause: 'new' | 'expired' | 'invalidated' | 'not-stored' | 'bypass';
      /** The reason, or the tag without its value, such as `pg:public.posts` or `product`. */
      detail: string | undefined;
      count: number;
      /** The renderings that gave the previous entry's body again, and so were needless. */
      unchanged: number;
    }[];
  }[];
}

/** @internal */
export interface RouteCounts extends Omit<CacheReport['routes'][number], 'causes'> {
  rows: Row[];
}

/** @internal In the report's order. Only the rows that pass the test count. */
export function countsOf(tally: Tally, test: (row: Row) => boolean = () => true): RouteCounts[] {
  const routes = Array.from(tally.routes, ([route, { hits, rows: all }]) => {
    const rows = all.filter(test);
    const bypasses = sumOf(rows.filter(({ cause }) => cause === 'bypass'));
    return { route, hits, misses: sumOf(rows) - bypasses, bypasses, rows };
  });
  return routes.sort((a, b) => b.misses - a.misses || b.bypasses - a.bypasses || b.hits - a.hits);
}

/** @internal */
export function reportOf(tally: Tally): CacheReport {
  const routes = countsOf(tally).map(({ rows, ...counts }) => ({
    ...counts,
    causes: rows.map(({ cause, detail, count, unchanged }) => ({
      cause,
      detail,
      count,
      unchanged,
    })),
  }));
  return { routes };
}

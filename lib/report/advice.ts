// What to do about each cause.
import { REASONS, type Reason } from '../http/reason';
import { markup, type Html } from './html';
import { OTHER_TAGS } from './names';
import type { Counts, Row } from './tally';

/** For the tags that the cache gives by itself. */
const BUILT_IN = new Map([
  [
    'path',
    markup`A write to a URL drops its pages, as does invalidating its <code>path:</code> tag.`,
  ],
  [
    'auto',
    markup`The route began to use a connection that reports no changes, so its earlier entries were dropped.`,
  ],
  [
    OTHER_TAGS,
    markup`These tags have no name before their value, or too many names. Write them as <code>product:42</code>.`,
  ],
]);

export function adviceFor(row: Row): Html {
  switch (row.cause) {
    case 'new':
      return markup`The first request for a page, or its entry was evicted. If these keep coming, leave needless
        parameters out of the key with <code>query</code>, or give the store more memory.`;
    case 'expired':
      return isMostlyNeedless(row)
        ? markup`Most of these pages had not changed. Raise <code>ttl</code> or <code>fallbackTtl</code>, and invalidate by tag.`
        : markup`Most of these pages had changed. With <code>staleWhileRevalidate</code>, no visitor waits for the new one.`;
    case 'invalidated':
      return forInvalidation(row);
    default:
      return markup`${REASONS[row.detail as Reason].join(' ')}`;
  }
}

function forInvalidation(row: Row): Html {
  const { detail, table } = row;
  if (detail === undefined) {
    return markup`No one tag did this. Look for <code>cache.clear()</code>, a <code>refresh</code>, a changed
      schema, a source that is behind, a restart of Redis, or too low a <code>maxTags</code>.`;
  }
  const builtIn = BUILT_IN.get(detail);
  if (builtIn) return builtIn;
  if (row.isSource)
    return markup`The schema or the privileges have changed, the database has restarted, or the cache has missed some of its changes.`;
  const columns = [...(row.columns ?? [])].flatMap(([name, counts]) =>
    isMostlyNeedless(counts) ? name : [],
  );
  // A name with unusual characters is known only by its digest.
  if (
    table !== undefined &&
    columns.length > 0 &&
    !/\bx[\da-f]{16}\b/.test(`${table} ${columns.join()}`)
  ) {
    const names = columns.map((column) => `'${table.replace(/^public\./, '')}.${column}'`);
    return markup`Changes to ${columns.join(', ')} seldom change a page. Leave that out of the query, or,
      if pages may show an old value and none filters or sorts by it, give the source <code>ignore: [${names.join(', ')}]</code>.`;
  }
  if (row.unchanged < row.count / 5)
    return markup`Most of these pages had changed, so they had to be rendered.`;
  return table === undefined
    ? markup`Pages were dropped that had not changed. Use a finer tag, such as one for each item, or invalidate only after a real change.`
    : markup`Pages were dropped that had not changed. Select only the columns that a page shows, with each row's id, and
        filter by equality. A count or an offset depends on the whole table. On PostgreSQL, call <code>db.install()</code> after each migration.`;
}

function isMostlyNeedless({ count, unchanged }: Counts): boolean {
  return unchanged > count / 2;
}

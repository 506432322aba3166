// Sends the shop's requests, and lists what the cache did with each.
const MOST_ROWS = 50;

/** For each page that has been shown: its products, and whether one of them has changed since. */
const pages = new Map();

export function element(name, text, properties) {
  return Object.assign(document.createElement(name), { textContent: text, ...properties });
}

/** Resolves with the response's JSON, and rejects with its error. */
export async function request(path, { customer, method = 'GET', body } = {}) {
  const headers = { 'Content-Type': 'application/json' };
  if (customer) headers.Authorization = `Bearer ${customer}`;
  const start = performance.now();
  const res = await fetch(path, { method, headers, body: JSON.stringify(body) });
  const data = await res.json().catch(() => undefined);
  const time = `${Math.round(performance.now() - start)} ms`;

  const name = `${method} ${path}${customer ? ` as ${customer}` : ''}`;
  const status = res.headers.get('Cache-Status') ?? '';
  if (!res.ok) {
    addRow('refused', [name, String(res.status), time, status]);
    throw new Error(data?.error ?? `The shop answered ${res.status}.`);
  }
  if (method === 'GET') {
    const outcome = outcomeOf(status, pages.get(name));
    addRow(outcome, [name, outcome, time, status]);
    pages.set(name, { ids: [data.items ?? data].flat().map(({ id }) => id), hasChanged: false });
  } else {
    addRow('write', [name, 'write', time, `invalidates ${res.headers.get('X-Invalidated')}`]);
    for (const page of pages.values())
      page.hasChanged ||= page.ids.includes(path.split('/').at(-1));
  }
  return data;
}

function outcomeOf(status, page) {
  if (/; (hit|collapsed)/.test(status)) return 'hit';
  return page?.hasChanged ? 'invalidated' : 'miss';
}

function addRow(className, texts) {
  const log = document.querySelector('#log');
  const row = element('tr', '', { className });
  row.append(...texts.map((text) => element('td', text)));
  log.prepend(row);
  log.rows[MOST_ROWS]?.remove();
}

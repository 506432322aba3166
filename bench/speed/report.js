// The results as the manual shows them. `runs` has `{ name, rows, figures }` for each Node, and
// `figures` are by table.
const table = (head, rows) =>
  [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');

const thousands = (rate) => (rate / 1000).toFixed(1);

export const cellOf = ({ ratio, rates }) =>
  `${ratio.toFixed(2)} (${rates.map(thousands).join(' / ')})`;

/** Only those that have rows. */
export function tablesOf(runs) {
  const names = runs.map(({ name }) => name);
  const rowsIn = (name, labelsOf) =>
    runs[0].rows.flatMap((row, index) =>
      row.table === name
        ? [[...labelsOf(row), ...runs.map(({ rows }) => cellOf(rows[index]))]]
        : [],
    );
  const ratios = rowsIn('ratios', (row) => [row.traffic, row.ours, row.theirs]);
  const optimisations = rowsIn('optimisations', (row) => [row.ours, row.theirs]);
  const others = Object.entries(runs[0].figures).map(([name, labelled]) => [
    name,
    ['figure'],
    Object.keys(labelled).map((what) => [what, ...runs.map(({ figures }) => figures[name][what])]),
  ]);
  const tables = [
    ['ratios', ['traffic', 'tagstamp', 'against'], ratios],
    ['optimisations', ['tagstamp', 'against'], optimisations],
    ...others,
  ].filter(([, , rows]) => rows.length > 0);
  return Object.fromEntries(
    tables.map(([name, head, rows]) => [name, table([...head, ...names], rows)]),
  );
}

/** Bars of the hits a second over many pages, one panel for each Node. */
export function chartOf(runs) {
  const [LEFT, WIDTH, LINE] = [200, 420, 22];
  const panels = runs.map(({ name, rows }) => {
    const hits = rows.filter(({ isCharted }) => isCharted);
    const bars = hits.flatMap(({ ours, theirs, rates }) => [
      [ours, { rate: rates[0], isOurs: true }],
      [theirs, { rate: rates[1], isOurs: false }],
    ]);
    return { name, bars: [...new Map(bars)] };
  });
  const most = Math.max(...panels.flatMap(({ bars }) => bars.map(([, { rate }]) => rate)));

  let y = 4;
  const shapes = panels.flatMap(({ name, bars }) => [
    `<text x="10" y="${(y += 1.5 * LINE)}" font-weight="bold">${name}: thousands of hits a second over 10,000 pages, on one core. Blue is tagstamp.</text>`,
    ...bars.flatMap(([label, { rate, isOurs }]) => {
      const length = Math.round((WIDTH * rate) / most);
      y += LINE;
      return [
        `<text x="${LEFT - 8}" y="${y}" text-anchor="end">${label}</text>`,
        `<rect x="${LEFT}" y="${y - 13}" width="${length}" height="16" fill="${isOurs ? '#2563eb' : '#9ca3af'}"/>`,
        `<text x="${LEFT + length + 6}" y="${y}">${thousands(rate)}</text>`,
      ];
    }),
  ]);
  const size = `width="${LEFT + WIDTH + 60}" height="${y + LINE}"`;
  const open = `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="13">`;
  return [open, `<rect ${size} fill="white"/>`, ...shapes, '</svg>\n'].join('\n');
}

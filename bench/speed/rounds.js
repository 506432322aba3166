export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}

/** Measures each subject once a round, in an order that turns round, so that drift cancels out. */
export async function interleaved(rounds, subjects, measure) {
  const results = subjects.map(() => []);
  for (let round = 0; round < rounds; round++) {
    const order = [...subjects.keys()];
    for (const index of round % 2 ? order.reverse() : order)
      results[index].push(await measure(subjects[index]));
  }
  return results;
}

/** The median of the per-round ratios. */
export const ratioOf = (ours, theirs) => median(ours.map((value, round) => value / theirs[round]));

/** Calls a second, with so many callers. */
export async function rateOf(call, { callers = 1, milliseconds = 500 } = {}) {
  const start = performance.now();
  let calls = 0;
  async function caller() {
    for (; performance.now() - start < milliseconds; calls++) await call();
  }
  await Promise.all(Array.from({ length: callers }, caller));
  return (1000 * calls) / (performance.now() - start);
}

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

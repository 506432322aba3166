/** Seeded choices, by Park and Miller's minimal standard generator. */
export function randomFrom(seed) {
  const MODULUS = 2 ** 31 - 1;
  let state = ((seed * 7919) % (MODULUS - 1)) + 1;
  const fraction = () => (state = (state * 48_271) % MODULUS) / MODULUS;
  const below = (limit) => Math.floor(fraction() * limit);
  const pick = (list) => list[below(list.length)];
  const shuffled = (list) =>
    list
      .map((item) => [fraction(), item])
      .sort(([a], [b]) => a - b)
      .map(([, item]) => item);
  return { fraction, below, pick, shuffled };
}

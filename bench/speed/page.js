import { randomFrom } from '../support/random.js';

/** A product list whose JSON has about so many bytes, and compresses as such lists do. */
export function pageOf(bytes) {
  const random = randomFrom(1);
  const word = () => random.below(36 ** 5).toString(36);
  const items = [];
  for (let size = 12; size < bytes; size += JSON.stringify(items.at(-1)).length + 1) {
    items.push({
      id: items.length,
      name: `${word()} ${word()}`,
      price: random.below(9999) / 100,
      inStock: true,
    });
  }
  return { items };
}

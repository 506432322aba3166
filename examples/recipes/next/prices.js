// Stands in for a database. It is global because Next.js may load this module more than once.
const prices = (globalThis.prices ??= new Map());

export async function priceOf(id) {
  if (!prices.has(id)) throw new Error(`Product ${id} has no price.`);
  return prices.get(id);
}

export async function setPrice(id, price) {
  prices.set(id, price);
  await globalThis.pageCache.invalidate(`product:${id}`);
}
